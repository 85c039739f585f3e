"""What all the codecs share: lengths, a cursor that cannot run past the end, and the error for a peer's bad bytes."""

from meterseal._errors import InputError

MAX_APDU = 0xFFFF


class Unacceptable(InputError):
    """What a peer sent cannot be accepted. `event` is the word under which a server reports it."""

    def __init__(self, detail: str, event: str = "malformed") -> None:
        super().__init__(detail)
        self.event = event


def length(count: int) -> bytes:
    """A length or a count, which A-XDR and BER write alike."""
    if count < 0x80:
        return bytes([count])
    size = (count.bit_length() + 7) // 8
    return bytes([0x80 | size]) + count.to_bytes(size)


def counted(data: bytes) -> bytes:
    return length(len(data)) + data


class Reader:
    def __init__(self, data: bytes, what: str, limit: int = MAX_APDU) -> None:
        if len(data) > limit:
            raise Unacceptable(f"{what} is larger than the limit of {limit:,} bytes", "too-large")
        self.data, self.what, self.at = data, what, 0

    @property
    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, count: int) -> bytes:
        start, end = self.at, self.at + count
        if end > len(self.data):
            raise Unacceptable(f"{self.what} is cut short")
        self.at = end
        return self.data[start:end]

    def byte(self) -> int:
        try:  # not by `take`: this runs a hundred times for each image block
            value = self.data[self.at]
        except IndexError:
            raise Unacceptable(f"{self.what} is cut short") from None
        self.at += 1
        return value

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def length(self) -> int:
        """Forms longer than needed are accepted, since meters send them."""
        first = self.byte()
        if first < 0x80:
            return first
        if not 0x81 <= first <= 0x84:
            raise Unacceptable(f"{self.what} has a length of the form {first:02X}")
        return self.number(first & 0x7F)

    def counted(self) -> bytes:
        count = self.length()
        return self.take(count) if count else b""

    def rest(self) -> bytes:
        return self.take(self.left)

    def end(self) -> None:
        if self.left:
            raise Unacceptable(f"{self.what} has {self.left} bytes too many")
