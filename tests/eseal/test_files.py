"""Certificates and images, against OpenSSL and GNU binutils."""

import contextlib
import random

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.eseal import Authority, FirmwareCertificate, read_certificate, read_image
from tests.support import program, run

EDITORS = {
    "as it is": lambda text: text.encode(),
    "notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "pasted": lambda text: ("\n\n" + text.replace("\n", " \n\n  ")).encode(),
}


@pytest.mark.parametrize("meter_type", ["meterseal", "X" * 32, "单相费控表"])
def test_openssl_accepts_a_certificate_of_at_most_398_bytes(service, tmp_path, meter_type):
    authority = Authority.create(service, tmp_path)
    certificates = [authority.certify(b"image", meter_type, 2**32 - 1) for _ in range(30)]
    assert max(len(certificate.der) for certificate in certificates) <= 398
    (tmp_path / "fw.pem").write_bytes(certificates[0].pem())
    done = run(program("openssl"), "verify", "-CAfile", tmp_path / "authority.pem", tmp_path / "fw.pem")
    assert (done.returncode, done.stdout.endswith(": OK\n")) == (0, True)


@pytest.mark.parametrize("save", EDITORS.values(), ids=EDITORS)
def test_pem_is_read_however_it_was_saved(authority, tmp_path, save):
    certificate = authority.certify(b"image", "T", 1)
    (tmp_path / "c").write_bytes(save("subject=CN = T\n" + certificate.pem().decode()))
    assert read_certificate(tmp_path / "c") == certificate


def test_what_is_no_firmware_certificate_is_named(service, tmp_path):
    pem = Authority.create(service, tmp_path).certify(b"image", "T", 1).pem()
    ca = (tmp_path / "authority.pem").read_bytes()
    for data, words in (
        (b"", "no certificate"),
        (ca, "not one for firmware"),
        (pem + ca, "2 cert"),
        (bytes(70000), "limit"),
    ):
        (tmp_path / "c").write_bytes(data)
        with pytest.raises(InputError, match=words):
            read_certificate(tmp_path / "c")


@pytest.mark.filterwarnings("error")
def test_no_damaged_certificate_gives_a_traceback_or_a_warning(authority):
    der = authority.certify(b"image", "T", 1).der
    for bit in range(8 * len(der)):
        with contextlib.suppress(InputError):
            assert FirmwareCertificate.parse((int.from_bytes(der) ^ 1 << bit).to_bytes(len(der))).der != der


def test_no_damaged_authority_certificate_is_trusted(service, tmp_path):
    der = Authority.create(service).certificate.public_bytes(Encoding.DER)
    for at in range(len(der)):
        (tmp_path / "authority.pem").write_bytes(der[:at] + bytes([der[at] ^ 0x10]) + der[at + 1 :])
        with pytest.raises(InputError):
            Authority.open(service, tmp_path)


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    """Firmware of two parts with a gap between them, at a flash address, as a linker and objcopy write it."""
    folder = tmp_path_factory.mktemp("linked")
    (folder / "code").write_bytes(random.Random(1).randbytes(700))
    (folder / "fw.s").write_text('.text\n.incbin "code"\n.data\n.ascii "calibration"\n.bss\n.zero 64\n')
    (folder / "fw.ld").write_text(
        "SECTIONS { .text 0x0800FF00 : { *(.text) } .data 0x20000000 : AT(0x08010400) { *(.data) } .bss : { *(.bss) } }"
    )
    run(program("as"), "fw.s", "-o", "fw.o", cwd=folder, check=True)
    run(program("ld"), "-T", "fw.ld", "fw.o", "-o", "fw.elf", cwd=folder, check=True)
    for kind, name in (("ihex", "fw.hex"), ("srec", "fw.s37")):
        run(program("objcopy"), "-O", kind, "fw.elf", name, cwd=folder, check=True)
    run(program("objcopy"), "-O", "binary", "--gap-fill", "0xff", "fw.elf", "fw.bin", cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ["fw.bin", "fw.elf", "fw.hex", "fw.s37"])
def test_every_format_gives_what_objcopy_gives_whatever_the_files_name(linked, tmp_path, name):
    (tmp_path / "firmware").write_bytes((linked / name).read_bytes())
    assert read_image(linked / name) == read_image(tmp_path / "firmware") == (linked / "fw.bin").read_bytes()


@pytest.mark.parametrize("name", ["fw.hex", "fw.s37"])
@pytest.mark.parametrize(
    "save", [*EDITORS.values(), lambda text: text.lower().encode() + b"\x1a"], ids=[*EDITORS, "dos"]
)
def test_a_text_image_is_read_however_it_was_saved(linked, tmp_path, name, save):
    (tmp_path / "firmware").write_bytes(save((linked / name).read_text()))
    assert read_image(tmp_path / "firmware") == (linked / "fw.bin").read_bytes()


@pytest.mark.parametrize("name", ["fw.hex", "fw.s37"])
def test_a_cut_changed_or_doubled_text_image_is_refused(linked, tmp_path, name):
    lines = (linked / name).read_text().splitlines()
    changed = lines[2][:-1] + ("0" if lines[2][-1] != "0" else "1")
    for broken in (
        lines[:9],
        lines * 2,
        [*lines[:3], lines[-1], *lines[3:]],
        [*lines[:2], changed, *lines[3:]],
        ["<html>", *lines],
        [*lines[:5], *lines[2:]],
    ):
        (tmp_path / "firmware").write_text("\n".join(broken))
        with pytest.raises(InputError, match="not a usable"):
            read_image(tmp_path / "firmware")


def test_limits_and_the_way_out(tmp_path):
    (tmp_path / "far.hex").write_text(":0100000000FF\n:020000042000DA\n:0100000000FF\n:00000001FF\n")
    with pytest.raises(InputError, match="spans 0x0 to 0x20000001"):
        read_image(tmp_path / "far.hex")
    assert read_image(tmp_path / "far.hex", "raw").startswith(b":01")
    (tmp_path / "empty.bin").touch()
    with pytest.raises(InputError, match="has 0 bytes"):
        read_image(tmp_path / "empty.bin")


@settings(max_examples=200)
@given(name=st.sampled_from(["fw.elf", "fw.hex", "fw.s37"]), data=st.data())
def test_no_damaged_image_gives_a_traceback(linked, tmp_path, name, data):
    damaged = bytearray((linked / name).read_bytes())
    for at in data.draw(st.lists(st.integers(-400, 200), max_size=4)):
        damaged[at] = data.draw(st.integers(0, 255))
    (tmp_path / name).write_bytes(damaged[: data.draw(st.none() | st.integers(0, len(damaged)))])
    with contextlib.suppress(InputError):
        assert read_image(tmp_path / name)
