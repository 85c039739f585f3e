"""Explains frames, card commands, certificates and card files, with the codecs that make them."""

from meterseal.decode._decoded import Decoded

__all__ = ["Decoded"]
