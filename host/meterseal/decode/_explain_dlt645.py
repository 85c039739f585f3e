"""DL/T 645: the frame, and the controls that need no key."""

from meterseal._errors import InputError
from meterseal._layout import decode
from meterseal.decode._explain_items import is_password, item_fields, value_fields
from meterseal.decode._explain_notes import Notes, Recent, Span, hexed, secret, shown, words
from meterseal.decode._explain_session import Session
from meterseal.decode._keys import Keyring
from meterseal.dlt645 import _security as wire
from meterseal.dlt645._formats import MOMENT
from meterseal.dlt645._frame import (
    _HEADER,
    _REMOVE_33,
    _START,
    ABNORMAL,
    MORE,
    REPLY,
    Frame,
    Function,
    di_from_wire,
    reverse_fields,
)
from meterseal.dlt645._items import find

_FUNCTION = 0x1F
_CHANGE_PASSWORD = 0x18
_CLEARING = (0x19, 0x1A, 0x1B)
_NAMES = {
    0x16: "freeze",
    0x17: "change baud rate",
    _CHANGE_PASSWORD: "change password",
    **dict(zip(_CLEARING, ("clear maximum demand", "clear meter", "clear events"), strict=True)),
    **{function.value: words(function) for function in Function},
}
_METER_NUMBER = 0x04000402
_KEY_UPDATES = {di for di, operation in wire.OPERATIONS.items() if operation.request is wire.KeyUpdate}
_KEY_BLOCK = 8 + wire.KeyUpdate._span("block")[0]
_LONGEST_VALUE = 1 << 16


def secrets(raw: bytes, start: int) -> list[Span]:
    """Of the frame that begins at `start`. It goes by position alone, so a damaged frame hides them too."""
    control, at = raw[start + 8], start + _HEADER
    function, size = control & _FUNCTION, max(raw[at - 1], len(raw) - at - 2)
    di = int.from_bytes(raw[at : at + 4].translate(_REMOVE_33), "little")
    spans = []
    if control & REPLY:
        if function == _CHANGE_PASSWORD and not control & ABNORMAL:
            spans = [(0, size)]
        elif function == Function.READ and is_password(di):
            spans = [(4, size)]
    elif function == Function.WRITE:
        spans = [(5, 8), (12, size)] if is_password(di) else [(5, 8)]
    elif function == Function.CONTROL or function in _CLEARING:
        spans = [(1, 4)]
    elif function == _CHANGE_PASSWORD:
        spans = [(4, size)]
    elif function == Function.SECURITY and di in _KEY_UPDATES:
        spans = [(_KEY_BLOCK, size)]
    return [(at + first, at + end) for first, end in spans]


def stands_alone(notes: Notes) -> bool:
    """Whether the frame neither needs nor changes the state of its conversation."""
    fields = notes.fields
    return fields.get("function") == "read" and "more" not in fields and fields.get("di") != f"{_METER_NUMBER:08X}"


class Dlt645Line:
    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring
        self._sessions = Recent(64, lambda: Session(keyring))
        self._asked = ""
        self._long_read = (b"", b"")

    def explain(self, notes: Notes, raw: bytes) -> None:
        frame = _read_frame(notes, raw)
        function, fields = frame.control & _FUNCTION, notes.fields
        name = _NAMES.get(function, f"control {function:02X}")
        notes.is_reply = bool(frame.control & REPLY)
        notes.summary = f"{name} done" if notes.is_reply else name
        fields.update(address=frame.address, control=f"{frame.control:02X}", function=name)
        if frame.control & MORE:
            fields["more"] = True
        if frame.control & ABNORMAL:
            _refusal(notes, function, frame.data)
        if function in (Function.SECURITY, Function.WRITE, Function.CONTROL):
            self._session(frame).explain(notes, Function(function), frame)
        elif not frame.control & ABNORMAL:
            self._plain(notes, function, frame)

    def _session(self, frame: Frame) -> Session:
        """A meter answers a wildcard with its own address, so both names lead to one session."""
        if not frame.control & REPLY:
            self._asked = frame.address
        elif self._asked.startswith("AA"):
            self._sessions[frame.address] = self._sessions[self._asked]
        return self._sessions[frame.address]

    def _plain(self, notes: Notes, function: int, frame: Frame) -> None:
        data = frame.data
        if function in (Function.READ, Function.READ_MORE):
            self._read(notes, function, frame)
        elif function == Function.SET_TIME:
            notes.fields["time"] = shown(decode(MOMENT, data[::-1], "time"))
        elif function == (Function.READ_ADDRESS if notes.is_reply else Function.WRITE_ADDRESS):
            notes.fields["value"] = hexed(reverse_fields(data, [6], "an address"))
            notes.summary = f"{'address' if notes.is_reply else 'write address'} {notes.fields['value']}"
        elif data:
            notes.fields["data"] = secret(data) if notes.secrets else hexed(data)

    def _read(self, notes: Notes, function: int, frame: Frame) -> None:
        di, value, fields = di_from_wire(frame.data), frame.data[4:], notes.fields
        fields |= item_fields(di)
        notes.summary = f"{fields['function']} {di:08X}"
        if function == Function.READ_MORE:
            if not value:
                raise InputError("the frame lacks its sequence number")
            fields["sequence"], value = value[-1], value[:-1]
        if not notes.is_reply:
            if value:
                fields["data"] = hexed(value)
            return
        whole = self._join(function, frame, value)
        if whole is None:
            fields["part"], notes.summary = hexed(value), f"part of {di:08X}"
            return
        item = find(di)
        fields["value"] = secret(whole) if is_password(di) else hexed(whole[::-1])
        fields |= value_fields(di, item.from_wire(whole) if item else whole[::-1])
        text = fields["value"]
        notes.summary = text if isinstance(text, str) and 0 < len(text) <= 30 else f"value of {di:08X}"
        if di == _METER_NUMBER and not notes.problems:
            self._sessions[frame.address].meter_number = text

    def _join(self, function: int, frame: Frame, part: bytes) -> bytes | None:
        """The whole value, once its last frame has come."""
        di = frame.data[:4]
        if function == Function.READ_MORE:
            read, earlier = self._long_read
            if read != di or len(earlier) > _LONGEST_VALUE:
                return None
            part, self._long_read = earlier + part, (b"", b"")
        if frame.control & MORE:
            self._long_read = (di, part)
            return None
        return part


def _read_frame(notes: Notes, raw: bytes) -> Frame:
    start = len(raw) - len(raw.lstrip(b"\xfe"))
    if not _START.match(raw, start):
        raise InputError("this is no DL/T 645 frame: it must start with 68, an address, 68, a control and a length")
    notes.secrets += secrets(raw, start)
    header, rest = raw[start : start + _HEADER], raw[start + _HEADER :]
    length = header[-1]
    frame = Frame(header[6:0:-1].hex(), header[-2], rest[:length].translate(_REMOVE_33))
    if len(rest) != length + 2:
        notes.problems.append(f"the frame declares {length} bytes of data, but has {max(len(rest) - 2, 0)}")
        return frame
    if rest[-2] != (right := frame.encode(0)[-2]):
        notes.problems.append(f"the checksum is {rest[-2]:02X}, but should be {right:02X}")
    if rest[-1] != 0x16:
        notes.problems.append(f"the frame ends in {rest[-1]:02X}, but should end in 16")
    return frame


def _refusal(notes: Notes, function: int, data: bytes) -> None:
    word, size = (wire.Serr, 2) if function == Function.SECURITY else (wire.Err, 1)
    if len(data) != size:
        notes.problems.append(f"the error word needs {size} bytes, not {len(data)}")
    error = wire.DeviceError(word(int.from_bytes(data[:size], "little")))
    notes.fields.update(error=hexed(data[:size][::-1]), reason=error.reason, meaning=str(error))
    notes.summary = f"refused: {error.reason}"
