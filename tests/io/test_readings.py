"""SCADA exports and dated histories."""

import datetime
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from inp_samples import save

import wntr_voltage as wv
from wntr_voltage.io.tables.dated import read_dated
from wntr_voltage.io.tables.readings import read_readings

pytestmark = pytest.mark.filterwarnings("error")
EARLY, LATE = pd.Timestamp("2026-12-21 05:00"), pd.Timestamp("2026-12-21 17:15")
CLEAN = [(EARLY, "T1", "3.25 ft"), (EARLY, "9", "on"), (LATE, "T1", "3.5 ft")]
SPELLINGS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.250+01:00",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%y %H:%M:%S",
    "%a %d %B %Y %H:%M",
    "%b %d, %Y %I:%M:%S %p EST",
]
FORMS = {
    "long": lambda at: [["time", "name", "value"], *([at(time), name, text] for time, name, text in CLEAN)],
    "historian": lambda at: [
        ["TagName", "Description", "Time Stamp", "Value", "Unit", "Quality"],
        ["T1", "North tank", at(EARLY), "3.25", "ft", "Good"],
        ["9", "Pump", at(EARLY), "on", "-", "Good"],
        ["T1", "North tank", at(LATE), "3.5", "ft", "192"],
    ],
    "wide": lambda at: [["When", "T1 (ft)", "9"], [at(EARLY), "3.25", "on"], [at(LATE), "3.5", ""]],
    "row of units": lambda at: [["t", "T1", "9"], ["", "[ft]", ""], [at(EARLY), "3.25", "on"], [at(LATE), "3.5", ""]],
    "two columns": lambda at: [
        ["Date", "Time", "Tag", "Reading"],
        *([f"{time:%d.%m.%Y}", f"{time:%H:%M}", name, text] for time, name, text in CLEAN),
    ],
}


def read(folder, text, **options):
    return [(each.time, each.name, each.text) for each in read_readings(save(folder, text, "scada.csv"), **options)]


@pytest.mark.parametrize("form", FORMS)
def test_an_export_however_it_is_saved(form, tmp_path):
    rng = random.Random(form)
    for spelling in SPELLINGS * 3:
        separator, decimal = rng.choice([(",", "."), (",", ","), (";", ","), ("\t", "."), ("|", ",")])
        rows = FORMS[form](lambda time, spelling=spelling: f"{time:{spelling}}")
        rows[0] = [name if "T1" in name else rng.choice([str.upper, str.lower])(name) for name in rows[0]]
        rows = [[cell.replace("3.", f"3{decimal}") for cell in row] for row in rows]
        lines = [separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in rows]
        lines.insert(rng.randint(1, len(lines)), rng.choice(["", separator * 2]))
        titles = rng.choice([[], ["Levels"], [f"Exported{separator}2026-12-22 08:00", ""]])
        text = "\r\n".join(titles + lines)
        found = read_readings(save(tmp_path, text.encode(rng.choice(["utf-8-sig", "utf-16", "cp1252"])), "a.csv"))
        assert [(each.time, each.name, each.text) for each in found] == CLEAN, text
        assert f"3{decimal}5" in text.splitlines()[found[-1].row - 1]


def test_a_workbook_keeps_its_rows_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Date", "Time", "T1"], [], [datetime.date(2026, 3, 4), datetime.time(5, 15), 3.25]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (found,) = read_readings(tmp_path / "a.xlsx")
    assert (found.time, found.text, found.row) == (pd.Timestamp("2026-03-04 05:15"), "3.25", 3)


@pytest.mark.parametrize(
    "text",
    [
        "time,tag,value,quality\n2026-12-21 05:00,T1,3,Good\n2026-12-21 05:15,T1,0,Bad - Comm Failure",
        "time,tag,value,quality\n2026-12-21 05:00,T1,3,192\n2026-12-21 05:15,T1,0,24",
        "time,T1,T1 quality\n2026-12-21 05:00,3,ok\n2026-12-21 05:15,0,BAD",
        "time,T1\n2026-12-21 05:00,3\n2026-12-21 05:15,#N/A",
    ],
)
def test_a_bad_reading_is_left_out_with_a_warning(text, tmp_path):
    with pytest.warns(UserWarning, match="left out: T1 on line 3"):
        assert read(tmp_path, text) == [(EARLY, "T1", "3")]


def test_days_that_follow_one_another_settle_the_month_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="read as 2026-03-04"):
        found = read(tmp_path, "time,T1\n03/04/2026 23:00,1\n03/05/2026 01:00,2")
    assert found[1][0] == pd.Timestamp("2026-03-05 01:00")


def test_times_in_utc_move_to_the_models_clock(tmp_path):
    text = "2026-12-21T04:00:00Z,T1,3"
    assert read(tmp_path, text, timezone="Europe/Berlin") == [(EARLY, "T1", "3")]
    with pytest.warns(UserWarning, match="UTC"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,name,value\n03/04/2026 05:00,T1,3", "Line 2 .* day or the month first"),
        ("time,name,value\n05:00,T1,3", "no row with a date"),
        ("time,name,value\n2026-12-21,T1,3", "no time of day"),
        ("time,name,value\n2026-12-21 05:00,T1,3,5", "Line 2 has 4 cells"),
        ('time,name,value\n2026-12-21 05:00,T1,"3,500"', "may be 3500 or 3.500"),
        ("time,name,value\n2026-12-21 05:00,,3", "Line 2 .* no name"),
        ("time,name,value\n2026-12-21 05:00,T1,3\nnoon,T1,4", "Line 3 has 'noon'"),
        ("time,name,value\n2026-12-21 5h,T1,3\n2026-12-21 06:00,T1,4", "Line 2 has '2026-12-21 5h'"),
        ("time,name,value\n2026-12-21 05:00,T1,3\n2026-12-21 25:10,T1,4", "Line 3 has '2026-12-21 25:10'"),
        ("time,name,value\n2026-12-21 05:00,T1,3\n2026-12-21 06:00,T1,4\nnoon,T1,4\n2026-12-21 13:00,T1,5", "Line 4"),
        ("time,name,level,flow\n2026-12-21 05:00,T1,3,4", "name one 'name' and one 'value'"),
    ],
)
def test_what_is_wrong_in_an_export_is_named(text, message, tmp_path):
    with pytest.raises(wv.InputError, match=message):
        read(tmp_path, text)


def test_a_history_keeps_its_gaps_and_names_its_unit(tmp_path):
    times = pd.date_range("2026-03-01", "2026-04-30 23:00", freq="h").delete(slice(100, 160))
    values = np.random.default_rng(0).uniform(10, 90, len(times)).round(2)
    values[[0, 7, 500]] = np.nan
    table = pd.DataFrame({"North (L/s)": values, "South (L/s)": 1.5}, times.rename("Date-time"))
    path = save(tmp_path, table[::-1].to_csv(sep=";", decimal=",", date_format="%d/%m/%Y %H:%M"), "a.csv")
    found = read_dated(path, column="north")
    assert list(found.index) == list(times) and found.attrs == {"unit": "L/s"}
    np.testing.assert_array_equal(found, values)
    with pytest.raises(wv.InputError, match=r"North \(L/s\), South"):
        read_dated(path)
    assert read_dated(save(tmp_path, "time,Flow\n,[m3/h]\n2026-03-01 0:00,5", "b.csv")).attrs == {"unit": "m3/h"}


@pytest.mark.parametrize(
    ("text", "message"), [("t,q\n0:00,1\n1:00,2", "no dates"), ("t,q\n03/04/2026 0:00,1", "2026-04-03 or 2026-03-04")]
)
def test_a_history_needs_sure_dates(text, message, tmp_path):
    with pytest.raises(wv.InputError, match=message):
        read_dated(save(tmp_path, text, "a.csv"))
