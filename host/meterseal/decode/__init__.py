"""Explains frames, card commands, certificates and card files, with the codecs that make them."""

from meterseal._explaining import Decoded
from meterseal.decode._explaining.explainer import Decoder
from meterseal.decode._input import decode, read_bytes

__all__ = ["Decoded", "Decoder", "decode", "read_bytes"]
