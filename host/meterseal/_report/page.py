"""The page around a report, and the one way in which text gets into it."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from meterseal._text import printable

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


def page(title: str, verdicts: Sequence[Html], *body: Html) -> bytes:
    style = Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    head = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    )
    document = tag("head", head, tag("title", title), tag("style", style))
    content = tag("body", tag("h1", title), tag("p", *verdicts), *body)
    return f'<!doctype html>\n<html lang="en">{document}{content}</html>\n'.encode()
