"""Bytes that lie over an ESAM's files, as `Service.unwritten` keeps them."""

from meterseal.dlt645.security import MAC_SIZE

_ABSENT = ".."


def _place(header: bytes) -> tuple[str, int, int]:
    """The file that an UPDATE BINARY with a MAC names, and its span in hex digits."""
    return str(header[2] & 0x1F), 2 * header[3], 2 * (header[3] + header[4] - MAC_SIZE)


def _put(unwritten: dict[str, str], header: bytes, digits: str | None) -> None:
    file, start, end = _place(header)
    held = unwritten.pop(file, "").ljust(end, ".")
    if kept := (held[:start] + (digits or "." * (end - start)) + held[end:]).rstrip("."):
        unwritten[file] = kept


def add(unwritten: dict[str, str], header: bytes, data: bytes) -> None:
    _put(unwritten, header, data.hex())


def drop(unwritten: dict[str, str], header: bytes) -> None:
    _put(unwritten, header, None)


def over(unwritten: dict[str, str], file: int, offset: int, stored: bytes) -> bytes:
    if not (held := unwritten.get(str(file))):
        return stored
    pairs = (held[2 * at : 2 * at + 2] or _ABSENT for at in range(offset, offset + len(stored)))
    return bytes(byte if pair == _ABSENT else int(pair, 16) for byte, pair in zip(stored, pairs, strict=True))
