"""The options for prices and parameters, which sales and several cards share."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from meterseal.esam import Settings

Amount = Annotated[str, typer.Option(metavar="YUAN", help="Such as 100, 100.5 or 1,000.00.")]
Prices = Annotated[list[str] | None, typer.Option("--price", metavar="YUAN", help="Per kWh; repeat for each tariff.")]
Prices2 = Annotated[list[str] | None, typer.Option("--price2", metavar="YUAN", help="The same, from the switch time.")]
SwitchTime = Annotated[
    datetime | None,
    typer.Option(metavar="TIME", formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"], help="The meter's time."),
]
Alarm1 = Annotated[str | None, typer.Option(metavar="YUAN", help="Warn at this balance.")]
Alarm2 = Annotated[str | None, typer.Option(metavar="YUAN", help="Cut the supply once at this balance.")]
Ratio = Annotated[int | None, typer.Option(metavar="N", help="A transformer's ratio.")]


def settings(
    prices: list[str] | None,
    prices2: list[str] | None,
    switch_time: datetime | None,
    alarm1: str | None = None,
    alarm2: str | None = None,
    ct_ratio: int | None = None,
    pt_ratio: int | None = None,
) -> "Settings":
    from meterseal._typed import parse_amount, parse_price
    from meterseal.esam import Settings

    return Settings(
        tariffs1=tuple(map(parse_price, prices)) if prices else None,
        tariffs2=tuple(map(parse_price, prices2)) if prices2 else None,
        switch_time=switch_time,
        alarm1=None if alarm1 is None else parse_amount(alarm1),
        alarm2=None if alarm2 is None else parse_amount(alarm2),
        ct_ratio=ct_ratio,
        pt_ratio=pt_ratio,
    )
