"""The secure commands of DL/T 645, followed through one meter's session. The MACs are those of the master station."""

from meterseal._errors import InputError
from meterseal._explaining import Notes, hexed, layout_fields, shown
from meterseal._text import secret
from meterseal.decode._explaining.chip_files import file_part
from meterseal.decode._explaining.keyring import Candidate, Claim, Keyring, Peer, Want
from meterseal.dlt645 import Frame, Function, find_item
from meterseal.dlt645 import security as wire
from meterseal.dlt645.explain import control_fields, is_password, item_fields, value_fields
from meterseal.dlt645.security import ENCRYPTED, MAC_SIZE, WITH_MAC
from meterseal.esam import TEST_FACTOR, Wallet, meter_factor, remote
from meterseal.esam.files import CONTROL, RECHARGE, REMOTELY_READ_FILES, WALLET
from meterseal.esam.layouts import KeyInformation
from meterseal.keys import Role

_ROLES = {number: role for role, number in remote.KEY_IDS.items()}
_LEVELS = {WITH_MAC: "99: in the clear, with a MAC", ENCRYPTED: "98: encrypted, with a MAC"}


class Session:
    def __init__(self, keyring: Keyring) -> None:
        self.meter_number = ""
        self._keyring = keyring
        self._peer = Peer()
        self._random1 = self._random2 = b""
        self._updated: dict[Role, int] = {}
        self._updating: dict[Role, int] = {}

    def explain(self, notes: Notes, function: Function, frame: Frame) -> None:
        peer = self._peer
        if not notes.is_reply:
            peer.doubt, self._updating = "", {}
            if not peer.numbers:
                peer.numbers = self._numbers(frame.address)
        if frame.is_refusal:
            if peer.doubt and notes.fields["reason"] in ("esam", "authentication", "unauthorised"):
                notes.fields["likely_cause"] = peer.doubt
        elif function == Function.SECURITY:
            self._security(notes, frame)
        elif not notes.is_reply:
            (self._write if function == Function.WRITE else self._control)(notes, frame)

    def _numbers(self, address: str) -> tuple[str, ...]:
        """The address is the last guess: it often is the meter number, but need not be."""
        known = (self.meter_number, *self._keyring.given, address)
        return tuple(dict.fromkeys(number for number in known if number.isdecimal()))

    def _check(self, notes: Notes, name: str, role: Role, mac: bytes, header: bytes, data: bytes) -> Candidate | None:
        challenge = self._random1[:4] if role is Role.FILE_READ else self._random2
        claim = Claim(mac, challenge, header, data)
        return self._keyring.check(notes, notes.fields, name, self._peer, [Want(role)], claim)

    def _level(self, notes: Notes, credentials: bytes) -> int:
        level, password, operator = wire.split_credentials(credentials)
        name = _LEVELS.get(level, f"{level:02X}: with a password")
        notes.fields.update(level=name, password=secret(password), operator=hexed(operator))
        return level

    def _write(self, notes: Notes, frame: Frame) -> None:
        di, data, fields = frame.di, frame.data, notes.fields
        fields |= item_fields(di)
        notes.summary = f"write {di:08X}"
        level, value, mac = self._level(notes, data[4:12]), data[12:], b""
        if level in _LEVELS:
            value, mac = value[:-MAC_SIZE], value[-MAC_SIZE:][::-1]
        if not value:
            raise InputError("the write has no value")
        if is_password(di):
            fields["value"] = secret(value)
        elif level == ENCRYPTED:
            self._write_encrypted(notes, di, value[::-1], mac)
        else:
            item = find_item(di)
            natural = item.from_wire(value) if item else value[::-1]
            if mac and di in remote.FIRST_CLASS:
                file, offset, length = remote.FIRST_CLASS[di]
                self._check(notes, "mac", Role.FILE_WRITE, mac, file.write_header(offset, length), natural)
            elif mac:
                fields.update(mac=hexed(mac), mac_check="unchecked: this item has no place in the ESAM")
            fields |= value_fields(di, natural)

    def _write_encrypted(self, notes: Notes, di: int, text: bytes, mac: bytes) -> None:
        notes.fields["ciphertext"] = hexed(text)
        fit = self._check(notes, "mac", Role.PARAMETER, mac, remote.update_file(di).write_header(0, len(text)), text)
        plain = self._decrypt(notes, Role.PARAMETER, text, fit, di.to_bytes(4))
        if plain is not None:
            if plain[:4] != di.to_bytes(4):
                raise InputError(f"the encrypted DI is {hexed(plain[:4])}, but should be {di:08X}")
            notes.fields |= value_fields(di, plain[4:])

    def _decrypt(self, notes: Notes, role: Role, text: bytes, fit: Candidate | None, start: bytes) -> bytes | None:
        plain = self._keyring.decrypt(self._peer, role, text, fit, start)
        if plain is None and fit:
            raise InputError("the MAC is right, but the ciphertext does not decrypt under the same key")
        return plain

    def _control(self, notes: Notes, frame: Frame) -> None:
        level = self._level(notes, frame.data[:8])
        natural = wire.reverse_control(level, frame.data[8:])
        plain: bytes | None = natural
        if level == ENCRYPTED:
            text, mac = natural[:-MAC_SIZE], natural[-MAC_SIZE:]
            notes.fields["ciphertext"], notes.summary = hexed(text), "control (encrypted)"
            fit = self._check(notes, "mac", Role.CONTROL, mac, CONTROL.write_header(0, len(text)), text)
            plain = self._decrypt(notes, Role.CONTROL, text, fit, b"")
        if plain is not None:
            notes.fields |= control_fields(plain)
            notes.summary = f"control {notes.fields['command']}"

    def _security(self, notes: Notes, frame: Frame) -> None:
        di, data, fields = frame.di, frame.data, notes.fields
        operation = wire.OPERATIONS.get(di)
        name = operation.name if operation else f"security {di:08X}"
        fields.update(di=f"{di:08X}", operation=name)
        notes.summary = f"{name} done" if notes.is_reply else name
        if di == wire.AUTHENTICATE:
            self._retire(self._random2)
            self._random2 = b""
        if operation is None:
            fields["data"] = hexed(data[4:])
        elif notes.is_reply:
            asked = operation.reverse_request(data[4:12]) if di == wire.READ_BACK else b""
            self._reply(notes, di, operation.reverse_reply(data[4:], asked))
        else:
            fields["operator"] = hexed(data[4:8][::-1])
            self._request(notes, frame.address, operation, operation.reverse_request(data[8:]))

    def _retire(self, challenge: bytes) -> None:
        if challenge:
            self._peer.challenges.append(challenge)

    def _request(self, notes: Notes, address: str, operation: wire.Operation, data: bytes) -> None:
        layout = operation.request
        if layout is wire.KeyUpdate:
            self._key_update(notes, wire.KeyUpdate.parse(data))
        elif layout is wire.Authenticate:
            self._authenticate(notes, address, wire.Authenticate.parse(data))
        elif layout is wire.Recharge:
            request = wire.Recharge.parse(data)
            notes.fields |= shown(request)
            purchase, customer = Wallet(request.amount, request.count).build(), bytes.fromhex(request.customer)
            self._check(notes, "mac1", Role.WALLET, request.mac1, RECHARGE, purchase)
            self._check(notes, "mac2", Role.FILE_WRITE, request.mac2, remote.CUSTOMER_HEADER, customer)
        elif layout:
            notes.fields |= layout_fields(layout, data)
        if layout is wire.TimeLimit:
            self._check(notes, "mac", Role.FILE_WRITE, data[-MAC_SIZE:], remote.TIME_LIMIT_HEADER, data[:-MAC_SIZE])

    def _authenticate(self, notes: Notes, address: str, request: wire.Authenticate) -> None:
        notes.fields |= shown(request)
        self._retire(self._random1[:4])
        self._random1 = b"" if notes.problems else request.random1
        factor, number = request.factor, request.factor[2:].hex()
        names_meter = factor != TEST_FACTOR and number.isdecimal() and factor == meter_factor(number)
        numbers = (number,) if names_meter else self._numbers(address)
        peer = self._peer = Peer(numbers, versions=dict(self._updated), challenges=self._peer.challenges)
        claim = Claim(request.cryptogram, request.random1)
        fit = self._keyring.check(notes, notes.fields, "cryptogram", peer, [Want(Role.REMOTE_AUTH, factor)], claim)
        if fit is None:
            return
        # Meter number 1 has the test factor for its own.
        if not (names_meter or TEST_FACTOR in map(meter_factor, numbers) if fit.version else factor == TEST_FACTOR):
            right = "00 00 and the meter number" if fit.version else hexed(TEST_FACTOR)
            notes.problems.append(f"wrong factor: with {fit} it should be {right}")
        peer.suite, peer.authenticated = fit.suite, fit
        # An account tells how the keys are today, so it speaks for this session only if the authentication agrees.
        account = next(filter(None, map(self._keyring.account, numbers)), None)
        if account and (account.suite, account.version(fit.role)) == (fit.suite, fit.version):
            peer.versions = {role: account.version(role) for role in Role} | self._updated
        elif account:
            expected = Candidate(fit.role, account.suite, account.version(fit.role), account.factor(fit.role))
            peer.doubt = f"the cryptogram fits {fit}, but the account has {expected}"

    def _key_update(self, notes: Notes, request: wire.KeyUpdate) -> None:
        raw, mac = request.information_and_mac[:-MAC_SIZE], request.information_and_mac[-MAC_SIZE:]
        information = KeyInformation.parse(raw)
        role = _ROLES.get(information.keys) if any(raw) else Role.CONTROL
        notes.fields.update(key=str(role or "unknown"), key_information=shown(information), block=secret(request.block))
        # Whoever sends a production key has a key store, and may have used it for the MAC.
        self._peer.unsure |= information.version > 0 and not self._keyring.service
        self._check(notes, "mac", Role.FILE_WRITE, mac, remote.KEY_INFORMATION_HEADER, raw + request.block)
        self._updating = {role: information.version} if role else {}

    def _reply(self, notes: Notes, di: int, data: bytes) -> None:
        fields, layout = notes.fields, wire.OPERATIONS[di].reply
        self._updated |= self._updating
        self._peer.versions |= self._updating
        if layout is wire.ReadBack:
            size = wire.ReadBack.span()[1]
            self._read_back(notes, wire.ReadBack.parse(data[:size]), data[size:])
        elif layout:
            fields |= layout_fields(layout, data)
        if "key_information" in fields:
            fields["key_information"] = layout_fields(KeyInformation, bytes.fromhex(fields["key_information"]))
        if layout is wire.Status:
            self._wallet(notes, data)
        elif layout is wire.Authenticated and not notes.problems:
            self._random2 = wire.Authenticated.parse(data).random2

    def _read_back(self, notes: Notes, asked: wire.ReadBack, rest: bytes) -> None:
        notes.fields |= shown(asked)
        file = next((file for file in REMOTELY_READ_FILES if file.id == asked.file), None)
        if file is WALLET and asked.length == WALLET.size:
            notes.fields["contents"] = layout_fields(Wallet, rest[:4] + rest[8:12])
            self._wallet(notes, rest)
            return
        data, mac = rest[:-MAC_SIZE], rest[-MAC_SIZE:]
        notes.fields["contents"] = file_part(file, asked.offset, data)
        if asked.offset > 0xFF or asked.length > remote.LONGEST_READ_BACK:
            notes.fields.update(mac=hexed(mac), mac_check="unchecked: an ESAM gives no such part of a file")
        else:
            self._check(notes, "mac", Role.FILE_READ, mac, remote.read_back_header(asked.offset, len(data)), data)

    def _wallet(self, notes: Notes, data: bytes) -> None:
        self._check(notes, "balance_mac", Role.FILE_READ, data[4:8], remote.read_back_header(0, 4), data[:4])
        # Meters differ on the offset of the second record.
        usual, other = Notes(notes.protocol), Notes(notes.protocol)
        for verdict, offset in (usual, 4), (other, 0):
            header = remote.read_back_header(offset, 4)
            if self._check(verdict, "count_mac", Role.FILE_READ, data[12:16], header, data[8:12]):
                notes.fields |= verdict.fields
                return
        notes.fields |= usual.fields
        notes.problems += usual.problems
