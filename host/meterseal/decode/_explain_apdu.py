"""A card's line: ATRs, commands and replies. It pairs them, also across GET RESPONSE, and asks the applets for more."""

from meterseal._errors import InputError
from meterseal.card._application import ESAM_AID, ESEAL_AID, OK
from meterseal.card._t0 import HEADER, check_byte, parse_atr
from meterseal.card._trace import _INS_EXPORT_KEY, _INS_GET_RESPONSE, _show, show_command
from meterseal.decode._explain_command import Command
from meterseal.decode._explain_esam import EsamApplet
from meterseal.decode._explain_eseal import ESealApplet
from meterseal.decode._explain_notes import Notes, hexed, secret
from meterseal.decode._keys import Keyring
from meterseal.esam._chip import MEANINGS as ESAM_MEANINGS
from meterseal.eseal._status import MEANINGS as ESEAL_MEANINGS

_APPLETS = {ESAM_AID: "ESAM", ESEAL_AID: "eSeal"}
_MEANINGS = {**ESAM_MEANINGS, **ESEAL_MEANINGS, OK: ("done", "the command succeeded")}
_INS_SELECT, _INS_SELF_TEST = 0xA4, 0x1C
_MORE, _WRONG_LE = 0x61, 0x6C
_SERIAL_MARK, _SERIAL = b"\x41", 8
_KEY_BLOCK, _KEY_FILE = 32, 134
_LONGEST_REPLY = 4096


class CardLine:
    def __init__(self, keyring: Keyring) -> None:
        self._esam, self._eseal = EsamApplet(keyring), ESealApplet()
        self._selected = ""
        self._command: Command | None = None
        self._collected = b""
        self._waiting = False

    def atr(self, notes: Notes, raw: bytes) -> None:
        notes.summary, notes.is_reply = "ATR", True
        self._selected, self._command = "", None
        self._eseal = ESealApplet()
        atr = parse_atr(raw)
        end = atr.length - atr.has_check_byte
        historical = raw[end - (raw[1] & 0x0F) : end] if len(raw) > 1 else b""
        has_serial = historical[:1] == _SERIAL_MARK and len(historical) == 1 + _SERIAL
        self._esam.reset(historical[1:] if has_serial else b"")
        if raw[:1] not in (b"\x3b", b"\x3f"):
            raise InputError("an ATR starts with 3B or 3F")
        interface = {name.lower(): f"{byte:02X}" for name, byte in atr.interface.items()}
        notes.fields.update(transmission=f"T={atr.protocol}", interface=interface, historical=hexed(historical))
        if has_serial:
            notes.fields["serial"] = hexed(historical[1:])
        if len(raw) != atr.length:
            raise InputError(f"the ATR announces {atr.length} bytes, but has {len(raw)}")
        if atr.has_check_byte and raw[-1] != (right := check_byte(raw[1:-1])):
            raise InputError(f"the check byte is {raw[-1]:02X}, but should be {right:02X}")

    def command(self, notes: Notes, raw: bytes) -> None:
        is_secret = len(raw) > HEADER and (raw[1] == _INS_SELF_TEST or show_command(raw) != _show(raw))
        if is_secret:
            notes.secrets.append((HEADER, len(raw)))
        earlier, self._command, self._waiting = self._command, None, True
        command = Command.parse(raw, notes)
        fields = notes.fields
        if command.ins == _INS_GET_RESPONSE:
            self._command, name = earlier, "GET RESPONSE"
        elif _selects_applet(command):
            self._command, self._collected = command, b""
            name = f"SELECT {_APPLETS.get(command.data, 'applet')}"
        else:
            self._command, self._collected = command, b""
            name = self._applet(command).name(command) or f"INS {command.ins:02X}"
        notes.summary = name
        fields.update(command=name, header=hexed(raw[:4]))
        if command.le is not None:
            fields["le"] = command.le
        if command.data:
            fields["data"] = secret(command.data) if is_secret else hexed(command.data)
        if self._command is command and not _selects_applet(command):
            self._applet(command).command(notes, command)

    def _applet(self, command: Command) -> EsamApplet | ESealApplet:
        """Where no SELECT was seen, a command that only one applet has tells which is there."""
        esam, eseal = self._esam.name(command), self._eseal.name(command)
        if bool(esam) != bool(eseal):
            self._selected = "ESAM" if esam else "eSeal"
        elif esam and not self._selected:
            return self._eseal if self._eseal.is_likelier(command) else self._esam
        return self._eseal if self._selected == "eSeal" else self._esam

    def reply(self, notes: Notes, raw: bytes) -> None:
        notes.is_reply = True
        command = self._command if self._waiting else None
        data, self._waiting = raw[:-2], False
        is_secret = bool(data) and self._is_secret(command, data)
        if is_secret:
            notes.secrets.append((0, len(data)))
        if len(raw) < 2:
            raise InputError("a reply ends in a status word of two bytes")
        status, fields = int.from_bytes(raw[-2:]), notes.fields
        reason, meaning = _meaning(status)
        notes.summary = f"{status:04X} {reason}"
        fields.update(status=f"{status:04X}", reason=reason, meaning=meaning)
        if data:
            fields["data"] = secret(data) if is_secret else hexed(data)
        if command is None or raw[-2] == _WRONG_LE:
            return
        if not is_secret:
            self._collected = (self._collected + data)[:_LONGEST_REPLY]
        if raw[-2] == _MORE:
            return
        self._command = None
        if not _selects_applet(command):
            applet = self._applet(command)
            fields["reply_to"] = applet.name(command) or f"INS {command.ins:02X}"
            if status == OK and not is_secret:
                applet.reply(notes, command, self._collected)
        elif status == OK:
            self._selected, self._eseal = _APPLETS.get(command.data, ""), ESealApplet()
            self._esam.selected()

    def _is_secret(self, command: Command | None, data: bytes) -> bool:
        if command is None:  # with its command missing from the log, a reply of this size could be key blocks
            return len(data) % _KEY_BLOCK == 0 or len(data) in (_KEY_FILE, _KEY_FILE + 1)
        return command.ins == _INS_EXPORT_KEY or self._esam.gives_key_blocks(command, data)


def _selects_applet(command: Command) -> bool:
    return command.ins == _INS_SELECT and (command.p1 == 4 or command.data in _APPLETS)


def _meaning(status: int) -> tuple[str, str]:
    first, count = status >> 8, status & 0xFF or 256
    if first == _MORE:
        return f"{count} bytes ready", f"{count} bytes wait for GET RESPONSE"
    if first == _WRONG_LE:
        return "wrong Le", f"send the command again with Le {count}"
    return _MEANINGS.get(status, ("unknown", "no meterseal applet uses this status word"))
