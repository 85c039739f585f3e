"""An open secure element for electricity meters, and everything that talks to it.

What a module lists in `__all__` is public and stays. A name that starts with an underscore is private to its package.
"""

# Nothing is imported until it is used, not even `typing`: this runs before the command can catch Ctrl-C.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from meterseal._errors import CardError, InputError, LinkError, MetersealError, Refused
    from meterseal.card import Card, open_card
else:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "card":
            return import_module("meterseal.card")
        if name not in __all__:
            raise AttributeError(f"module 'meterseal' has no attribute {name!r}")
        return getattr(import_module("meterseal.card" if name in ("Card", "open_card") else "meterseal._errors"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


__version__ = "0.2.0"
__all__ = ["Card", "CardError", "InputError", "LinkError", "MetersealError", "Refused", "open_card"]
