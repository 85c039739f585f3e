import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.charger import Config, read_config
from meterseal.charger._example import CARD, EXAMPLE_CONFIG
from tests.charger.bench import CONFIG, configured


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("version = 1", "version = 2", "upgrade meterseal"),
        ("version = 1", "", "version is missing"),
        ("[authorisation]", "[authorization]", "unknown key authorization; did you mean authorisation?"),
        ("card_width = 16", "width = 16\nx = 1", "unknown key ministry.width, ministry.x"),
        ("card_width = 16", "", "ministry.card_width is missing"),
        ("energy_unit_wh = 10\n", "", "ministry.energy_unit_wh is missing"),
        ("energy_unit_wh = 10", "energy_unit_wh = nan", "must be a power of ten"),
        ('"postpaid"', '"cash"', "ministry.payments.1 must be one of credit-card"),
        ('"|"', '":"', "kepco.separator must be"),
        ("cp949", "utf-16", "kepco.encoding must be"),
        ("cp949", "base64", "kepco.encoding must be"),
        ("[gs]", '[kepco.requests]\nEV_MEMB_CERT = ["CARD"]\n[gs]', "unknown field CARD"),
        ("[gs]", "[gs]\nelements = { soc = 'Energy' }", "gs.elements.soc must be another name than that of energy_wh"),
        ("[gs]", "[gs]\nelements = { soc = 'a><b' }", "gs.elements.soc must be an element's name"),
        ("[gs]", "[gs]\nmac_key_file = 'absent'", "cannot read the mac key file"),
        (f'"{CARD}"', CARD, "entry 1 of authorisation.cards"),
        ("347.2", "347.205", "in whole units of 0.01 won"),
        ("347.2", "[1, 2]", "a list of 24"),
        ("347.2", "347,2", "not TOML"),
        ("2026-01-01", '"2026-01-01"', "without quotes"),
    ],
)
def test_a_mistake_is_named(old, new, error):
    with pytest.raises(InputError) as caught:
        configured((old, new))
    assert error in str(caught.value)
    assert CARD not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp949"])
def test_as_windows_saves_it(tmp_path, encoding):
    text = "# 설정\n" + EXAMPLE_CONFIG.replace(CARD, "1010-0100 1234-5678")
    (tmp_path / "c.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_config(tmp_path / "c.toml") == CONFIG


def test_korean_element_names(tmp_path):
    text = f'{EXAMPLE_CONFIG}[gs.elements]\ncard =\xa0"회원카드"'
    (tmp_path / "c.toml").write_bytes(unicodedata.normalize("NFD", text).encode())
    assert read_config(tmp_path / "c.toml")._gs.elements["card"] == "회원카드"
    (tmp_path / "c.toml").write_bytes(text.replace("\xa0", " ").encode("cp949"))
    with pytest.raises(InputError, match="card is not in UTF-8"):
        read_config(tmp_path / "c.toml")


VALUES = ["0", "-1", "1e999999", "inf", "true", "''", "'x'", "[]", "[[1]]", "{}", "{a=1}", "2026-01-01", "10:00:00"]


@given(st.sampled_from([line for line in EXAMPLE_CONFIG.splitlines() if " = " in line]), st.sampled_from(VALUES))
def test_any_value_is_taken_or_refused_by_its_key(line, value):
    key = line.split()[0]
    try:
        outcome = configured((line, f"{key} = {value}"))
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Config) or key in outcome
