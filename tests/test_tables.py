import csv
import io
import re
import sys
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from meterseal import InputError, _tables
from meterseal.charger._export import write_csv

NOON = datetime(2030, 1, 31, 12, tzinfo=timezone(timedelta(hours=8)))
ROW = ["000000000077", -5, Decimal("-100.50"), True, NOON, None, "#N/A", "=1+1", 10**16 + 1]
HEADINGS = list("abcdefghi")


def test_each_kind_of_cell_in_csv(tmp_path):
    _tables.write(tmp_path / "t.CSV", HEADINGS, [ROW], sheet="t")
    assert (tmp_path / "t.CSV").read_text("utf-8-sig").splitlines()[1] == (
        '"000000000077",-5,-100.50,"true","2030-01-31T12:00:00+08:00","","#N/A","\'=1+1",10000000000000001'
    )


def test_each_kind_of_cell_in_xlsx(tmp_path):
    _tables.write(tmp_path / "t.xlsx", HEADINGS, iter([ROW]), sheet="sales")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx")["sales"][2]
    expected = ["000000000077", -5, -100.5, True, datetime(2030, 1, 31, 12), None, "#N/A", "'=1+1", str(10**16 + 1)]
    assert [cell.value for cell in cells] == expected
    assert "".join(cell.data_type for cell in cells) == "snnbdnsss"
    assert (cells[2].number_format, cells[4].number_format) == ("0.00", 'yyyy-mm-dd hh:mm:ss "+0800"')


@given(st.lists(st.text('=+-@\uff1d;,"\t\r\n a1', max_size=6), min_size=2, max_size=2))
@example(["a", "b;=1"])
@example(["a", 'b;"=1'])
def test_no_separator_finds_a_formula_in_any_export(tmp_path, row):
    (path := tmp_path / "t.csv").unlink(missing_ok=True)
    _tables.write(path, ["a", "b"], [row], sheet="t")
    write_csv([dict(zip("ab", row, strict=True))], "ab", sessions := io.StringIO())
    for text in (path.read_text("utf-8-sig"), sessions.getvalue()):
        cells = [cell for mark in ",;\t" for line in csv.reader(io.StringIO(text), delimiter=mark) for cell in line]
        assert [cell for cell in cells if re.match(r"\s*[-=+@\uff1d]", cell)] == []


def test_what_cannot_be_written_is_refused_and_leaves_nothing(tmp_path, monkeypatch):
    def refuses(name, cause):
        with pytest.raises(InputError, match=cause):
            _tables.write(tmp_path / name, ["a"], [[1], [2]], sheet="t")

    (tmp_path / "mine.csv").write_text("mine")
    refuses("mine.csv", "exists, and is kept")
    refuses("t.xls", r"must end in \.csv or \.xlsx")
    monkeypatch.setattr(_tables, "_MOST_XLSX_ROWS", 2)
    refuses("t.xlsx", "only 2 rows")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    refuses("t.xlsx", r"extra \[xlsx\]")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
