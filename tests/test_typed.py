import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal._typed import hex_bytes, number, parse_amount, parse_price, yuan

WIDE = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}


@pytest.mark.parametrize(
    ("text", "fen"),
    [
        ("100", 10000),
        ("100.5", 10050),
        ("1,000.00", 100000),
        (" 1 000.05 ", 100005),
        (".5", 50),
        ("¥19.99", 1999),
        ("7元", 700),
    ],
)
def test_amounts(text, fen):
    assert parse_amount(text) == parse_amount(text.translate(WIDE)) == fen


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *[("100.005", "not rounded"), ("1.000", "not rounded"), ("-5", "negative"), ("9" * 65, "longer")],
        *(
            (text, "no number")
            for text in ("", ".", "1,5", "10,00", "0,500", "1.000,50", "1 00", "1e3", "nan", "10²", "①")
        ),
    ],
)
def test_doubtful_amounts_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_amount(text)


def test_prices_have_four_decimals():
    assert (parse_price("0.5283"), parse_price("1")) == (5283, 10000)


@pytest.mark.parametrize("text", ["1001", "0000 0000 1001", "10-01", "1001".translate(WIDE), " 000000001001\n"])
def test_numbers(text):
    assert number(text, "meter number") == "000000001001"


@pytest.mark.parametrize(
    ("text", "words"),
    [("1.23E+11", "spreadsheet"), ("1" * 13, "12 digits"), ("-1", "digits only"), ("", "digits only")],
)
def test_doubtful_numbers_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        number(text, "meter number")


@given(st.integers(0, 2**32))
def test_what_is_shown_can_be_typed(fen):
    assert parse_amount(yuan(fen).removesuffix("yuan")) == fen


@given(st.text() | st.text("0123456789.,-xE+ "))
def test_no_text_gives_a_traceback(text):
    with contextlib.suppress(InputError):
        assert parse_amount(text) >= 0
    with contextlib.suppress(InputError):
        assert len(bytes.fromhex(number(text, "number"))) == 6
    with contextlib.suppress(InputError):
        assert len(hex_bytes(text, "hex")) <= len(text) // 2
