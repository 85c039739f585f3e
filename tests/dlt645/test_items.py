from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.dlt645._items import NO_DI, find_item, table

h = bytes.fromhex
RECORD = (datetime(2026, 3, 1, 8, 5, 9), h("12345678"), (0x04000108, *[NO_DI] * 9))
one_of_each_format = st.sampled_from(list({item.name.split(",")[-1][:9]: item for item in table().values()}.values()))


@pytest.mark.parametrize(
    ("di", "value", "natural", "wire"),
    [
        (0x00000000, -1, "80000001", "01000080"),
        (0x0001FF00, (99999999, 12, 0), "99999999 00000012 00000000", "99999999 12000000 00000000"),
        (0x0201FF00, (2256, None, None), "2256 FFFF FFFF", "5622 FFFF FFFF"),
        (0x02020100, -799999, "F99999", "9999F9"),
        (0x02030000, 12345, "012345", "452301"),
        (
            0x03300001,
            RECORD,
            "260301080509 12345678 04000108" + "FF" * 36,
            "090508010326 78563412 08010004" + "FF" * 36,
        ),
        (0x0330000A, (None, bytes(4), (0,) * 10), "00" * 50, "00" * 50),
        (0x04000101, (24, 2, 29, 4), "24022904", "04290224"),
        (0x0400010C, datetime(2026, 3, 1, 8, 5, 9), "26030100080509", "09050800010326"),
        (0x04000108, datetime(2026, 3, 1, 8, 5), "2603010805", "0508010326"),
        (0x04000108, None, "0000000000", "0000000000"),
        (0x0400040E, "000000001234", "000000001234", "341200000000"),
        (0x04000503, 0x80F0, "80F0", "F080"),
        (0x04000801, 0x3E, "3E", "3E"),
        (0x04000B02, (99, 99), "9999", "9999"),
        (0x04020000, ((2, 29, 1), (10, 1, 8)), "022901 100108", "012902 080110"),
        (0x04010008, ((0, 0, 1), (22, 30, 63)), "000001 223063", "010000 633022"),
        (0x040300FE, (26, 10, 1, 2), "26100102", "02011026"),
        (0x0405023F, 5283, "00005283", "83520000"),
    ],
)
def test_value_natural_and_wire(di, value, natural, wire):
    item = find_item(di)
    assert (item.build(value), item.parse(h(natural))) == (h(natural), value)
    assert (item.to_wire(h(natural)), item.from_wire(h(wire))) == (h(wire), h(natural))


@pytest.mark.parametrize(
    ("di", "values"),
    [
        (0x00010000, [-1, 10**8, 1.5, "1", None]),
        (0x02030000, [800000, -800000, None]),
        (0x03300001, [(None, bytes(4)), (None, bytes(3), (0,) * 10), (None, bytes(4), (0,) * 9)]),
        (0x04000101, [(25, 2, 29, 6), (25, 1, 1, 7), (25, 1, 1)]),
        (0x04000102, [(24, 0, 0), (0, 60, 0)]),
        (0x0400010C, [None, datetime(1999, 1, 1), datetime(2100, 1, 1)]),
        (0x04000201, [15]),
        (0x04000202, [9]),
        (0x04000203, [15]),
        (0x04000204, [64]),
        (0x04000205, [255]),
        (0x04000207, [9]),
        (0x0400040E, ["1234", "00000000123A", 1234]),
        (0x04000B01, [(29, 0), (1, 24), (0, 0)]),
        (0x04010000, [(), ((1, 1, 1),) * 15, ((2, 30, 1),), ((1, 1, 9),), (1, 1, 1), None]),
        (0x04010001, [((24, 0, 1),), ((8, 0, 0),), ((8, 0, 64),)]),
    ],
)
def test_values_that_do_not_fit(di, values):
    for value in values:
        with pytest.raises(InputError):
            find_item(di).build(value)


@pytest.mark.parametrize(
    ("di", "natural"),
    [(0x00010000, "0000000A"), (0x00010000, "000000"), (0x04000201, "15"), (0x04010000, ""), (0x04010000, "130101")],
)
def test_bytes_that_do_not_parse(di, natural):
    with pytest.raises(InputError):
        find_item(di).parse(h(natural))


def test_the_classes_are_those_of_the_text():
    def run(first, count):
        return set(range(first, first + count))

    first = {0x04000108, 0x0400040E} | run(0x04000306, 2) | run(0x04001001, 2)
    first |= run(0x04050101, 63) | run(0x04050201, 63)
    second = {0x04000106, 0x04000107, 0x04000109, 0x04000207} | run(0x04000201, 5) | run(0x04000801, 2)
    second |= run(0x04000B01, 3) | run(0x04001004, 2) | run(0x04010000, 9) | run(0x04020000, 9) | run(0x04030001, 254)
    second |= run(0x04060001, 8) | run(0x04060101, 9) | run(0x04060201, 8) | run(0x04060301, 9)
    for write_class, expected in (1, first), (2, second):
        assert {di for di, item in table().items() if item.write_class == write_class} == expected
    assert find_item(0x04060009) is None


@given(one_of_each_format, st.data())
def test_any_bytes_parse_and_build_again_or_are_refused(item, data):
    size = item.codec.sizeof() * data.draw(st.integers(1, item.most_entries or 1))
    likely = st.lists(st.sampled_from(h("00 01 02 08 12 29 31 80 99 FF")), min_size=size, max_size=size).map(bytes)
    natural = data.draw(likely | st.binary())
    try:
        value = item.parse(natural)
    except InputError:
        return
    assert item.parse(item.build(value)) == value
    assert item.from_wire(item.to_wire(natural)) == natural
