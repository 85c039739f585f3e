"""The options that several commands share, alone and in sets."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meterseal._typed import number, parse_amount, parse_price
from meterseal.cli._console import tracer

if TYPE_CHECKING:
    from meterseal.card import Card
    from meterseal.dlt645 import Client
    from meterseal.esam import Settings
    from meterseal.eseal import FirmwareCertificate

CardName = Annotated[
    str, typer.Option("--card", metavar="CARD", help="sim:FILE, pcsc:, pcsc:READER, tcp:HOST:PORT or serial:PORT.")
]
Home = Annotated[
    Path | None,
    typer.Option(envvar="METERSEAL_HOME", metavar="DIR", help="The folder with keys, authority and ledger."),
]
Root = Annotated[Path | None, typer.Option(metavar="DIR", help="The root's folder, if it is kept offline.")]
ByRoot = Annotated[bool, typer.Option("--by-root", help="Sign with the root, for eSeals of applet 1.0.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Trace = Annotated[bool, typer.Option("--trace", help="Show the APDUs, without keys.")]
MeterNumber = Annotated[str, typer.Option(metavar="DIGITS", help="Up to 12 digits.")]
MeterType = Annotated[str, typer.Option(metavar="NAME", help="The approved meter type, up to 32 bytes.")]
SuiteName = Annotated[Literal["aes", "sm4"], typer.Option("--suite", help="The block cipher.")]
ForField = Annotated[bool, typer.Option("--field", help="The ESAM has the key store's secret transport key.")]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]
Amount = Annotated[str, typer.Option(metavar="YUAN", help="Such as 100, 100.5 or 1,000.00.")]
Prices = Annotated[list[str] | None, typer.Option("--price", metavar="YUAN", help="Per kWh; repeat for each tariff.")]
Prices2 = Annotated[list[str] | None, typer.Option("--price2", metavar="YUAN", help="The same, from the switch time.")]
SwitchTime = Annotated[
    datetime | None,
    typer.Option(metavar="TIME", formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"], help="The meter's time."),
]
Ratio = Annotated[int | None, typer.Option(metavar="N", help="A transformer's ratio.")]
Image = Annotated[Path, typer.Argument(metavar="IMAGE", help="Raw binary, Intel HEX, S-record or ELF.")]
Format = Annotated[Literal["auto", "raw", "ihex", "srec", "elf"], typer.Option(help="The image's format.")]
Moment = Annotated[datetime | None, typer.Option(metavar="TIME", help="In UTC: 2030-01-31 or 2030-01-31T12:00:00.")]
Certificate = Annotated[Path, typer.Option("--certificate", metavar="CERTIFICATE", help="PEM or DER.")]
Line = Annotated[str, typer.Option("--line", metavar="LINE", help="tcp:HOST:PORT, or serial:PORT[,BAUD[,8E1]].")]
Address = Annotated[str | None, typer.Option(metavar="DIGITS", help="The bus address; by default, any meter answers.")]
Mode = Annotated[Literal["plain", "ciphered", "signed"], typer.Option(help="signed: signed, and then ciphered.")]
Transport = Annotated[Literal["hdlc", "wrapper"], typer.Option(help="What carries the APDUs.")]
BitRate = Annotated[int, typer.Option(metavar="N", help="Of the slowest part of the line.")]
StopAndWait = Annotated[bool, typer.Option("--stop-and-wait", help="One confirmed frame at a time.")]
ReportFile = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Also write an HTML report.")]


def utc(time: datetime | None) -> datetime | None:
    return time and time.replace(tzinfo=UTC)


@dataclass
class CardOptions:
    card: CardName
    trace: Trace = False

    def open(self, *, create: bool = False, protocol: Literal["T=0", "T=1"] | None = None) -> "Card":
        from meterseal.card import open_card

        return open_card(self.card, create=create, trace=tracer(self.trace), protocol=protocol)


def require_changeable(card: str) -> None:
    """A card file that cannot be locked opens for reading. Find that out before a ledger or a meter is changed."""
    from meterseal import _files

    kind, _, rest = card.partition(":")
    if kind == "sim" and rest and (path := Path(rest).expanduser()).exists():
        with _files.lock(path, "card file"):
            pass


@dataclass
class Firmware:
    image: Image
    certificate: Certificate
    format: Format = "auto"

    def read(self) -> tuple[bytes, "FirmwareCertificate"]:
        from meterseal.eseal import read_certificate, read_image

        return read_image(self.image, self.format), read_certificate(self.certificate)


@dataclass
class TariffOptions:
    prices: Prices = None
    prices2: Prices2 = None
    switch_time: SwitchTime = None

    def settings(self, **more: int | None) -> "Settings":
        from meterseal.esam import Settings

        first, second = (tuple(map(parse_price, each)) if each else None for each in (self.prices, self.prices2))
        return Settings(tariffs1=first, tariffs2=second, switch_time=self.switch_time, **more)


@dataclass
class SettingsOptions:
    tariffs: TariffOptions
    alarm1: Annotated[str | None, typer.Option(metavar="YUAN", help="Warn at this balance.")] = None
    alarm2: Annotated[str | None, typer.Option(metavar="YUAN", help="Cut the supply once at this balance.")] = None
    ct_ratio: Ratio = None
    pt_ratio: Ratio = None

    def settings(self) -> "Settings":
        alarm1, alarm2 = (None if each is None else parse_amount(each) for each in (self.alarm1, self.alarm2))
        return self.tariffs.settings(alarm1=alarm1, alarm2=alarm2, ct_ratio=self.ct_ratio, pt_ratio=self.pt_ratio)


@contextmanager
def connect(line: str, address: str | None) -> Iterator["Client"]:
    from meterseal._recorder import tap_link
    from meterseal.dlt645 import Client
    from meterseal.link import open_link

    known = address and number(address, "address")
    with open_link(line) as opened:
        link = tap_link(opened)
        yield Client(link, known or Client(link).read_address())
