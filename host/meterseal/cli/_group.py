"""Groups of commands, whose options may come in sets."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

import typer


class Group(typer.Typer):
    """A parameter that is a dataclass stands for that class's fields, so a set of options is declared once."""

    def __init__(self, help: str = "", *, completion: bool = False) -> None:
        super().__init__(
            help=help,
            short_help=_summary(help),
            no_args_is_help=True,
            add_completion=completion,
            rich_markup_mode=None,
            pretty_exceptions_enable=False,
            context_settings={"help_option_names": ["-h", "--help"]},
        )

    def command(self, name: str | None = None, **more: Any) -> Callable[[Any], Any]:
        def register(function: Callable[..., None]) -> Callable[..., None]:
            summary = _summary(inspect.getdoc(function) or "")
            typer.Typer.command(self, name, short_help=summary, **more)(_flattened(function))
            return function

        return register


def _summary(help: str) -> str:
    """The first sentence. A summary that is given is wrapped, where one that typer makes is cut off."""
    return re.split(r"(?<=\.)\s", help, maxsplit=1)[0]


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    flat = []
    for each in inspect.signature(function).parameters.values():
        is_set = dataclasses.is_dataclass(each.annotation)
        flat += _parameters(each.annotation) if is_set else [each.replace(kind=each.KEYWORD_ONLY)]
    return flat


def _call(function: Any, values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(each.annotation, values) if dataclasses.is_dataclass(each.annotation) else values[name]
        for name, each in inspect.signature(function).parameters.items()
    }
    return function(**arguments)


def _flattened(function: Callable[..., None]) -> Callable[..., None]:
    parameters = sorted(_parameters(function), key=lambda each: each.default is not each.empty)

    @functools.wraps(function)
    def run(**values: Any) -> None:
        _call(function, values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
