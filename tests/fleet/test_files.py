import csv
import io
from contextlib import suppress
from dataclasses import replace

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.fleet import MeterResult, Plan, Status, Target, read_meter_list
from meterseal.fleet._export import export
from tests.browser import viewing

PLAIN = "meter number,line,gateway\n123456789012,tcp:127.0.0.1:4059,north\n77,tcp:127.0.0.2:4059,south\n"
METERS = [Target("123456789012", "tcp:127.0.0.1:4059", "north"), Target("000000000077", "tcp:127.0.0.2:4059", "south")]


@pytest.fixture
def read(tmp_path):
    def read(data, encoding=None):
        (tmp_path / "list").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_meter_list(tmp_path / "list", encoding)

    return read


def workbook(*sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Meters, December\n\n" + PLAIN.replace("\n", "\n,,\n"),
        PLAIN.replace("meter number,line", "Meter_No.,LINE").replace("77", '="77"'),
        "序号,表号,IP地址,端口,集中器\n1,123456789012,127.0.0.1,4059,north\n2,77,127.0.0.2,,south".encode("gbk"),
        "계기 번호,IP 주소,집중기\r123456789012,127.0.0.1,north\r'77,127.0.0.2:4059,south\r".encode("cp949"),
        workbook(
            [["Notes"]],
            [
                ["Title"],
                [],
                ["Meter ID", "Host", "DCU"],
                [1.23456789012e11, "127.0.0.1", "north"],
                [77, "127.0.0.2", "south"],
            ],
        ),
    ],
    ids=range(9),
)
def test_the_same_list_as_it_may_be_saved(read, data):
    assert read(data) == METERS


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (PLAIN.replace("123456789012", "1.23E+11"), r"row 2: .*1\.23E\+11"),
        (PLAIN.replace("123456789012", '"1,23457E+11"'), r"row 2: .*1,23457E\+11"),
        (PLAIN + "\n0077,tcp:127.0.0.3:1,x", "row 5: meter 000000000077 is already in row 3"),
        (PLAIN + "78,,x", "row 4: it has no line"),
        (PLAIN + "78,127.0.0.1:1,x,y", "row 4: it has more cells"),
        (PLAIN + "78,127.0.0.1:99999,x", "row 4: "),
        (PLAIN.replace("gateway", "meter id"), "two columns both mean 'meter number'"),
        (PLAIN.replace("meter number", "thing"), "no header row"),
        (PLAIN.splitlines()[0], "lists no meter"),
        (workbook(*[[["meter", "line"], [1, "127.0.0.1:1"]]] * 2), "all list meters"),
        (workbook([["meter", "line"]])[:200], "damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (PLAIN.replace("north", "북부집중기").encode() + b"\xff", "damaged byte in line 4"),
    ],
    ids=range(13),
)
def test_a_list_is_refused_with_its_row_and_cause(read, data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_a_code_page_that_matters_is_asked_for(read):
    data = PLAIN.replace("north", "강북").encode("cp949")
    with pytest.raises(InputError, match="--encoding"):
        read(data)
    assert read(data, "cp949") == [replace(METERS[0], gateway="강북"), METERS[1]]


@given(
    st.sampled_from([PLAIN.encode(), workbook([["meter", "line"], [1, "127.0.0.1:1"]])]), st.integers(0), st.binary()
)
def test_any_list_is_read_or_refused(read, whole, place, noise):
    place %= len(whole)
    with suppress(InputError):
        assert all(len(each.meter_number) == 12 for each in read(whole[:place] + noise + whole[place + len(noise) :]))


HOSTILE = ["=1+1", " @SUM(A1)", "\t-2", "+3", "a;=4", "x\r=5", "<img src=x>"]
RESULTS = [MeterResult(f"{n:012d}", text, 0, "refused", 1, text, text) for n, text in enumerate(HOSTILE)]
STATUS = Status("r", 1, "halted", HOSTILE[-1], {"refused": len(RESULTS)})


def test_exported_cells_are_text(tmp_path):
    for name in ("r.csv", "r.xlsx", "r.html"):
        export(tmp_path / name, STATUS, Plan(), RESULTS)
    expected = ["gateway", "'=1+1", "' @SUM(A1)", "' -2", "'+3", "a;'=4", "x =5", "<img src=x>"]
    assert [row[1] for row in csv.reader(io.StringIO((tmp_path / "r.csv").read_text("utf-8-sig")))] == expected
    sheet = openpyxl.load_workbook(tmp_path / "r.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["B"]] == [(text, "s") for text in expected]
    assert sheet["A3"].value == "000000000001"
    with viewing(tmp_path / "r.html") as page:
        assert page.inner_text("body").count("<img src=x>") == 3
    with pytest.raises(InputError, match="exists"):
        export(tmp_path / "r.csv", STATUS, Plan(), [])
