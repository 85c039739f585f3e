"""DL/T 645: one line, with a session for each meter on it."""

from meterseal._errors import InputError
from meterseal._explaining import Notes, Recent, hexed, shown
from meterseal._layout import bcd_time, decode
from meterseal._text import secret
from meterseal.decode._explaining.dlt645_session import Session
from meterseal.decode._explaining.keyring import Keyring
from meterseal.dlt645 import Frame, Function, find_item
from meterseal.dlt645.explain import frame_fields, is_password, item_fields, value_fields

_METER_NUMBER = 0x04000402
_LONGEST_VALUE = 1 << 16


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
        frame, notes.fields, notes.problems, notes.secrets = frame_fields(raw)
        name, notes.is_reply = notes.fields["function"], frame.is_reply
        notes.summary = f"{name} done" if notes.is_reply else name
        if frame.is_refusal:
            notes.summary = f"refused: {notes.fields['reason']}"
        if frame.function in (Function.SECURITY, Function.WRITE, Function.CONTROL):
            self._session(frame).explain(notes, Function(frame.function), frame)
        elif not frame.is_refusal:
            self._plain(notes, frame.function, frame)

    def _session(self, frame: Frame) -> Session:
        """A meter answers a wildcard with its own address, so both names lead to one session."""
        if not frame.is_reply:
            self._asked = frame.address
        elif self._asked.startswith("AA"):
            self._sessions[frame.address] = self._sessions[self._asked]
        return self._sessions[frame.address]

    def _plain(self, notes: Notes, function: int, frame: Frame) -> None:
        data = frame.data
        if function in (Function.READ, Function.READ_MORE):
            self._read(notes, function, frame)
        elif function == Function.SET_TIME:
            if not (time := decode(bcd_time(6), data[::-1], "time")):
                raise InputError("the field 'time' cannot be all zeros")
            notes.fields["time"] = shown(time)
        elif function == (Function.READ_ADDRESS if notes.is_reply else Function.WRITE_ADDRESS):
            if len(data) != 6:
                raise InputError(f"an address needs 6 bytes, not {len(data)}")
            notes.fields["value"] = hexed(data[::-1])
            notes.summary = f"{'address' if notes.is_reply else 'write address'} {notes.fields['value']}"
        elif data:
            notes.fields["data"] = secret(data) if notes.secrets else hexed(data)

    def _read(self, notes: Notes, function: int, frame: Frame) -> None:
        di, value, fields = frame.di, frame.data[4:], notes.fields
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
        item = find_item(di)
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
        if frame.has_more:
            self._long_read = (di, part)
            return None
        return part
