"""The configuration that `meterseal charger example` prints, and the demo runs on."""

CARD = "1010010012345678"
EXAMPLE_CONFIG = f"""\
version = 1

# What one count on the wire is worth, and the payment codes, differ by operator.
# These values suit the simulator. For real chargers, ask their operator.
[ministry]
energy_unit_wh = 10
money_unit_won = 1
price_unit_won = 0.01
soc_unit_percent = 1
card_width = 16
payments = {{ 1 = "postpaid", 2 = "credit-card" }}

[kepco]
separator = "|"
encoding = "cp949"

[gs]
energy_unit_wh = 1000
money_unit_won = 1
price_unit_won = 1
soc_unit_percent = 1
payments = {{ 1 = "postpaid", 2 = "credit-card" }}

# Every other card is denied.
[authorisation]
cards = ["{CARD}"]

[tariff]
version = "2026A"
valid_from = 2026-01-01
won_per_kwh = 347.2
"""
"""The text of a configuration to start from."""
