"""Every error that meterseal raises on purpose. A message names the cause, and the next step where there is one."""

from meterseal._status import StatusWord


class MetersealError(Exception):
    """The base of all of them."""


class InputError(MetersealError, ValueError):
    """A value or a file that the caller gave cannot be used. Nothing was changed."""


class CardError(MetersealError):
    """A card cannot be reached, or broke the protocol. The outcome of the last command is unknown."""


class LinkError(MetersealError):
    """A line or its peer failed or stayed silent. The outcome of the last request is unknown."""


class Refused(MetersealError):
    """A chip, a meter or the vending office understood the request and said no.

    `reason` is a stable word for programs, such as "not-newer". `status` is the status word, if a chip gave one.
    """

    def __init__(self, message: str, reason: str, status: int | None = None) -> None:
        super().__init__(message, reason, status)
        self.reason = reason
        self.status = None if status is None else StatusWord(status)

    def __str__(self) -> str:
        return str(self.args[0])


def append(error: BaseException, remark: str) -> None:
    """Add to what an error says, and keep its kind."""
    if isinstance(error, MetersealError) and error.args:
        error.args = (f"{error.args[0]}; {remark}", *error.args[1:])
    else:
        error.add_note(remark)
