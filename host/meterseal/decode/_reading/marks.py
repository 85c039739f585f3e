"""What terminals and loggers write around the bytes: times, directions, ports and counts."""

import re

from meterseal.decode._row import RX, TX

_CLOCK = (
    r"(?:(?:上午|下午|오전|오후) ?)?[0-2]?\d:[0-5]\d:[0-6]\d(?:\.\d{1,9}|[,:]\d{3}(?:\d{3})?)?(?!\d)"
    r"(?: ?[AP]M\b|Z\b| ?\+\d\d:?\d\d\b|-\d\d:?00\b)?"
)
_DATE = (
    r"\d{4}(?:[-/]|[.年년] ?)[01]?\d(?:[-/]|[.月월] ?)[0-3]?\d[.日일]?"
    r"|[0-3]?\d[-/.](?:[0-3]?\d|[a-z]{3})[-/.]\d{4}|\d\d?/\d\d?(?:/\d\d)?"
    r"|(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec) {1,2}\d\d?(?:,? \d{4})?"
)
_SHORT_DATE = r"\d\d[-.]\d\d(?:[-.]\d\d)?|(?:19|20)\d\d[01]\d[0-3]\d"
_MINUTES = r"[0-5]?\d:[0-5]\d(?:\.\d+)?"
# Bytes may be joined by colons and dashes too, so a time has no such byte on either side.
TIME = re.compile(
    rf"(?=[\d上下오JFMASOND])(?<![0-9a-z.])(?<![0-9a-f]{{2}}[:-])("
    rf"(?:(?:{_DATE}|{_SHORT_DATE})[ T_,-]{{1,2}})?{_CLOCK}|(?:{_DATE})(?:[ T]{_MINUTES})?"
    rf"|\d{{8}}T\d{{6}}(?:\.\d+)?Z?|{_MINUTES}(?=\]|\s+\S)|\d{{1,13}}\.\d{{1,9}}"
    rf")(?![0-9a-f])(?![:-][0-9a-f]{{2}}(?:[:-]|\s*$))",
    re.IGNORECASE | re.ASCII,
)

COUNT = re.compile(
    r"(?<![0-9a-z])(?:\d{1,6} ?(?:bytes?\b|octets?\b|ms\b|°C|%|个?字节|바이트)"
    r"|(?:len|length|size|from|to) ?[=:] ?\d+\b)"
    r"|[\[(] *\d+ *[\])]|\((?:byte|uint8_t)\)|(?:长度|길이) ?[=:]? ?\d+",
    re.IGNORECASE | re.ASCII,
)
PORT = re.compile(r"\b(?:COM\d+|tty[A-Z]*\d+)\b", re.IGNORECASE | re.ASCII)

_HAN = "\u4e00-\u9fff"


def _words(english: str, others: str, alone: str) -> str:
    return rf"(?<![a-z])(?:{english})(?![a-z])|{others}|(?<![{_HAN}])[{alone}](?![{_HAN}])"


_SENT = _words("txd?|sen[dt]|sending|transmit(?:ted)?|c-apdu", "发送|發送|发出|下发|下行|송신|전송|보냄", "发發")
_RECEIVED = _words("rxd?|recv|rcvd?|receiv(?:ed?|ing)|r-apdu", "接收|收到|接受|上行|返回|수신|받음", "收")
_DIRECTION = re.compile(f"({_SENT})|{_RECEIVED}", re.IGNORECASE)
_HINT = re.compile(
    r"\b(?:(write|out|request|req|command|请求|요청)|read|in|response|resp|reply|应答|响应|응답)\W*$", re.IGNORECASE
)
_ARROW = re.compile(r"(?:\b([A-Za-z][\w.-]{0,30}) +)?(?:([-=]{0,2}>+|[→»])|<+[-=]{0,2}|[←«])[\s:]*$")


def direction_word(text: str) -> str | None:
    found = _DIRECTION.search(text)
    return found and (TX if found[1] else RX)


def direction(text: str) -> tuple[str | None, str]:
    """The direction that the text before some bytes gives, and the name of the port or chip, if it has one.

    A word counts for more than an arrow, because terminals write `RX ->` as well.
    """
    port = PORT.search(text)
    label = port[0] if port else ""
    if word := direction_word(text):
        return word, label
    if arrow := _ARROW.search(text[-80:]):
        return TX if arrow[2] else RX, label or arrow[1] or ""
    hint = _HINT.search(text[-80:])
    return hint and (TX if hint[1] else RX), label


def is_only_a_mark(text: str) -> bool:
    """As in a heading, such as `RECV HEX>`, whose bytes follow on the next lines."""
    rest = PORT.sub("", _DIRECTION.sub("", text))
    return not re.search(r"\w", re.sub(r"(?i)\b(?:hex|data|frame)\b|数据|报文|데이터", "", rest))
