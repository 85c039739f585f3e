"""Text and bytes from a file, a card or a meter, made fit to be shown."""


def printable(text: str) -> str:
    """Characters that could steer whatever shows them are written as escapes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def blanked(text: str) -> str:
    """Such characters become spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def spaced_hex(data: bytes) -> str:
    return data.hex(" ").upper()


def secret(data: bytes) -> str:
    """What is shown in its place."""
    return f"[{len(data)} secret bytes]"
