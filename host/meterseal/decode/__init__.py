"""Explains frames, card commands, certificates and card files, with the codecs that make them."""

from meterseal.decode._decoded import Decoded
from meterseal.decode._input import decode

__all__ = ["Decoded", "decode"]
