"""A card's line: ATRs, commands and replies. It pairs them, also across GET RESPONSE, and asks the applets for more."""

import re

from meterseal._commands import ESAM_AID, ESEAL_AID, GET_RESPONSE, SERIAL_MARK, EsamCommand, carries_key
from meterseal._errors import InputError
from meterseal._explaining import TO_THE_END, Notes, Span, hexed
from meterseal._iso7816 import HEADER, Command, check_byte, parse_atr
from meterseal._status import MORE_DATA, OK, WRONG_LE, StatusWord
from meterseal._text import secret
from meterseal.decode._explaining.esam_applet import EsamApplet
from meterseal.decode._explaining.keyring import Keyring
from meterseal.eseal.explain import Listener

_APPLETS = {ESAM_AID: "ESAM", ESEAL_AID: "eSeal"}
_SERIAL = 8
_KEY_BLOCK, _KEY_FILE = 32, 134
_LONGEST_REPLY = 4096
_KEY_HEADER = re.compile(rb"\x00\x24\x02\x91.|[\x80\x84]\xd4[\x00\x01].[\x11\x20]", re.DOTALL)


class _ESealApplet:
    def __init__(self) -> None:
        self.listener = Listener()

    def name(self, command: Command) -> str:
        return self.listener.name(command.encode())

    def command(self, notes: Notes, command: Command) -> None:
        self.listener.command(notes.fields, command.encode())

    def reply(self, notes: Notes, command: Command, data: bytes) -> None:
        self.listener.reply(notes.fields, command.encode(), data)


class CardLine:
    def __init__(self, keyring: Keyring) -> None:
        self._esam, self._eseal = EsamApplet(keyring), _ESealApplet()
        self._selected = ""
        self._command: Command | None = None
        self._collected = b""
        self._waiting = False

    def atr(self, notes: Notes, raw: bytes) -> None:
        notes.summary, notes.is_reply = "ATR", True
        self._selected, self._command = "", None
        self._eseal = _ESealApplet()
        atr = parse_atr(raw)
        end = atr.length - atr.has_check_byte
        historical = raw[end - (raw[1] & 0x0F) : end] if len(raw) > 1 else b""
        has_serial = historical[:1] == SERIAL_MARK and len(historical) == 1 + _SERIAL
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
        is_secret = len(raw) > HEADER and (raw[1] == EsamCommand.SELF_TEST.ins or carries_key(raw))
        if is_secret:
            notes.secrets.append((HEADER, len(raw)))
        earlier, self._command, self._waiting = self._command, None, True
        command = Command.parse(raw, notes.problems)
        fields = notes.fields
        if command.ins == GET_RESPONSE[1]:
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

    def _applet(self, command: Command) -> EsamApplet | _ESealApplet:
        """Where no SELECT was seen, a command that only one applet has tells which is there."""
        esam, eseal = self._esam.name(command), self._eseal.name(command)
        if bool(esam) != bool(eseal):
            self._selected = "ESAM" if esam else "eSeal"
        elif esam and not self._selected:
            return self._eseal if self._eseal.listener.is_likelier(command.encode()) else self._esam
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
        status, fields = StatusWord.from_bytes(raw[-2:]), notes.fields
        notes.summary = f"{status:04X} {status.reason}"
        fields.update(status=f"{status:04X}", reason=status.reason, meaning=status.meaning)
        if data:
            fields["data"] = secret(data) if is_secret else hexed(data)
        if command is None or raw[-2] == WRONG_LE:
            return
        if not is_secret:
            self._collected = (self._collected + data)[:_LONGEST_REPLY]
        if raw[-2] == MORE_DATA:
            return
        self._command = None
        if not _selects_applet(command):
            applet = self._applet(command)
            fields["reply_to"] = applet.name(command) or f"INS {command.ins:02X}"
            if status == OK and not is_secret:
                applet.reply(notes, command, self._collected)
        elif status == OK:
            self._selected, self._eseal = _APPLETS.get(command.data, ""), _ESealApplet()
            self._esam.selected()

    def _is_secret(self, command: Command | None, data: bytes) -> bool:
        if command is None:  # with its command missing from the log, a reply of this size could be key blocks
            return len(data) % _KEY_BLOCK == 0 or len(data) in (_KEY_FILE, _KEY_FILE + 1)
        return command.ins == EsamCommand.EXPORT_KEY.ins or self._esam.gives_key_blocks(command, data)


def stray_secrets(raw: bytes) -> list[Span]:
    """In bytes that are no whole command: all that follows the header of one that carries a key."""
    return [(found.end(), TO_THE_END)] if (found := _KEY_HEADER.search(raw)) else []


def _selects_applet(command: Command) -> bool:
    return command.ins == EsamCommand.SELECT.ins and (command.p1 == 4 or command.data in _APPLETS)
