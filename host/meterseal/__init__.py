"""An open secure element for electricity meters, and everything that talks to it.

What a module lists in `__all__` is public and stays. A name that starts with an underscore is private to its package.
"""

from meterseal._errors import CardError, InputError, LinkError, MetersealError, Refused
from meterseal.card import Card, open_card

__version__ = "0.2.0"
__all__ = ["Card", "CardError", "InputError", "LinkError", "MetersealError", "Refused", "open_card"]
