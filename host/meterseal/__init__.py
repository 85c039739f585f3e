"""An open secure element for electricity meters, and everything that talks to it.

What a package lists in `__all__` is public and stays; every module whose name starts with an underscore is private.
"""

from meterseal._errors import CardError, InputError, LinkError, MetersealError, Refused
from meterseal.card import Card, open_card

__all__ = ["Card", "CardError", "InputError", "LinkError", "MetersealError", "Refused", "open_card"]
