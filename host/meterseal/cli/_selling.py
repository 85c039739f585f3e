"""What the two commands that sell have in common."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from meterseal._errors import MetersealError, append
from meterseal._typed import yuan
from meterseal.cli._console import confirm, note
from meterseal.cli._options import Amount

if TYPE_CHECKING:
    from meterseal.vending import Purchase

_NEVER_UNUSUAL, _TIMES_THE_LARGEST = 500_00, 5


@dataclass
class SaleOptions:
    amount: Amount
    reference: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The till's name for this sale. With it, repeating is safe.")
    ] = None
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask about an unusually large amount.")] = False

    @contextmanager
    def preparing(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            append(error, "nothing was sold" + " by this attempt" * bool(self.reference))
            raise

    def ask_if_unusual(self, fen: int, earlier: Callable[[], list["Purchase"]]) -> None:
        if fen > _NEVER_UNUSUAL and not self.yes and sys.stdin and sys.stdin.isatty():
            largest = max((each.paid for each in earlier()), default=0)
            if fen > _TIMES_THE_LARGEST * largest:
                so_far = f"; the largest so far was {yuan(largest)}" * bool(largest)
                confirm(f"{yuan(fen)} is an unusually large sale{so_far}.", yes=False)


@contextmanager
def telling_interruptions() -> Iterator[None]:
    """Our own errors say in their text whether anything was sold. Ctrl-C and the like carry it as a note."""
    try:
        yield
    except BaseException as error:
        for remark in () if isinstance(error, MetersealError) else getattr(error, "__notes__", ()):
            note(remark)
        raise
