"""Text from a file, a card or a meter, without the characters that could steer whatever shows it."""


def printable(text: str) -> str:
    """They are written as escapes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def blanked(text: str) -> str:
    """They become spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
