"""The page around a report, and the one way in which text gets into it."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

from meterseal import __version__
from meterseal._text import printable

if TYPE_CHECKING:
    from meterseal.dlms import Security

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class Html(str):
    """Markup. Any other string is text, and is escaped."""


def _markup(content: object) -> str:
    if isinstance(content, Html):
        return content
    # Not printable: controls, and the marks that turn the direction of the text around.
    return escape(printable(str(content)))


def tag(name: str, *contents: object, classes: str = "", opened: bool = False) -> Html:
    attributes = f' class="{escape(classes)}"' * bool(classes) + " open" * opened
    return Html(f"<{name}{attributes}>{''.join(map(_markup, contents))}</{name}>")


def badge(outcome: str, text: str | None = None) -> Html:
    """`outcome` is "passed", "failed" or "skipped", and gives the colour."""
    return tag("span", text or outcome, classes=f"badge {outcome}")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    return tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def definitions(rows: Iterable[tuple[str, object]], classes: str = "") -> Html:
    return tag("dl", *(cell for name, value in rows for cell in (tag("dt", name), tag("dd", value))), classes=classes)


def protection(security: "Security") -> str:
    if security.mode == "plain":
        return f"neither ciphered nor signed; HLS {security.hls}"
    signed = "signed, and " * (security.mode == "signed")
    return f"{signed}ciphered with {security.cipher.upper()}-GCM under the {security.key} key; HLS {security.hls}"


def page(title: str, facts: Mapping[str, str], verdicts: Sequence[Html], *body: Html) -> bytes:
    """A fact that is empty is not known, and is left out."""
    made = {"Made": f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S UTC%z}", "By": f"meterseal {__version__}"}
    header = definitions((fact for fact in {**made, **facts}.items() if fact[1]), "facts")
    style = Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    head = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    )
    document = tag("head", head, tag("title", title), tag("style", style))
    content = tag("body", tag("h1", title), header, tag("p", *verdicts), *body)
    return f'<!doctype html>\n<html lang="en">{document}{content}</html>\n'.encode()
