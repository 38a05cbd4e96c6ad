"""Prices and load shapes from CSV."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest
from inp_samples import save

import wntr_voltage as wv
from wntr_voltage.io.tables.series import MAX_BYTES, per_period

PRICES = [round(0.05 + 0.0125 * (7 * hour % 24), 4) * (-1 if hour == 3 else 1) for hour in range(24)]
HOURS = [3600 * hour for hour in range(24)]
TIMES = {
    "time": lambda h: f"{h:02d}:00",
    "Start": lambda h: f"{h % 12 or 12}:00:00 {'AM' if h < 12 else 'PM'}",
    "When": lambda h: f"{h % 12 or 12} {'am' if h < 12 else 'pm'}",
    "Interval": lambda h: f"{h:02d}:00 - {h + 1:02d}:00",
    "Zeit": lambda h: f"{h + 1}:00",
    "hour": lambda h: f"{h}",
    "Hour": lambda h: f"{h + 1}",
    "HourEnding": lambda h: f"{h + 1}",
    "time (s)": lambda h: f"{3600 * h}",
    "minutes": lambda h: f"{60 * h}",
    "timestamp": lambda h: f"2030-07-01T{h:02d}:00:00+02:00",
    "Datum": lambda h: f"01.07.2030 {h:02d}:00",
    "Date": lambda h: f"7/1/30 {h % 12 or 12}:00 {'AM' if h < 12 else 'PM'}",
}


def series(folder, text):
    return wv.read_series(save(folder, text, "prices.csv"))


@pytest.mark.parametrize("heading", TIMES)
def test_a_day_of_prices_however_it_is_saved(heading, tmp_path):
    rng = random.Random(heading)
    forms = [(",", "."), (",", ","), (";", ","), (";", "."), ("\t", ","), ("|", ".")]
    for (separator, decimal), title, header in itertools.product(forms, ("", "Tariff, summer 2030"), (True, False)):
        if not header and heading in ("time (s)", "minutes"):
            continue
        quote = '"' if separator == decimal or rng.random() < 0.3 else ""
        rows = [[heading, "price €"]] * header
        rows += [[TIMES[heading](h), str(price).replace(".", decimal)] for h, price in enumerate(PRICES)]
        spare = rng.choice(["", separator])
        lines = [f'"{title}"{separator}', ""] * bool(title)
        lines += [separator.join(f"{quote}{cell}{quote}" for cell in row) + spare for row in rows] + [separator, ""]
        text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
        found = series(tmp_path, text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        assert (found.index.name, list(found.index), list(found)) == ("time", HOURS, PRICES), text


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1\n0.25\n3\n", [0.1, 0.25, 3]),
        ("Preis\n0,1\n0,25\n3\n", [0.1, 0.25, 3]),
        ("0,1\n0,25\n1,5\n", [0.1, 0.25, 1.5]),
        ("Load shape\n\nfactor\n80%\n100 %\n", [0.8, 1]),
        ("price\n$0.10\n($0.05)\n\u22120.02\n1e-2\n", [0.1, -0.05, -0.02, 0.01]),
        ('kW\n"1,250.5"\n"2,000"\n', [1250.5, 2000]),
        ("sep=;\nperiod;kW\n1;1.250,5\n2;2 000\n", [1250.5, 2000]),
        (",price\n0,0.3\n1,0.4\n", [0.3, 0.4]),
        ("0.3,0.4,0.5\n", [0.3, 0.4, 0.5]),
        ("# from the utility\n0.3\n0.4", [0.3, 0.4]),
    ],
)
def test_values_without_times(text, values, tmp_path):
    found = series(tmp_path, text)
    assert isinstance(found.index, pd.RangeIndex)
    assert list(found) == values


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("time,p\n22:00,1\n23:00,2\n00:00,3\n", [22, 23, 24]),
        ("p,time\n1,0:00\n2,7:30\n3,22:00\n", [0, 7.5, 22]),
        ("from,to,p\n0:00,7:00,1\n7:00,22:00,2\n22:00,24:00,3\n", [0, 7, 22]),
        ("until,p\n7:00,1\n22:00,2\n24:00,3\n", [0, 7, 22]),
        ("hour,p,band\n-,[$/kWh],-\n0,1,night\n7,2,day\n22,3,\n", [0, 7, 22]),
        ("hour,p\n0,1\n7,2\n22,3\n", [0, 7, 22]),
        ("hour p\n0 1.0\n7 2.0\n22 3.0\n", [0, 7, 22]),
        ("date,time,p\n01/02/2030,23:00,1\n02/02/2030,0:00,2\n02/02/2030,1:00,3\n", [23, 24, 25]),
        ("date,hour,p\n01/02/2030,23,1\n01/03/2030,0,2\n01/03/2030,1,3\n", [23, 24, 25]),
        ("t,p\n2030-01-02 01:00,3\n2030-01-02,2\n2030-01-01 23:00,1\n", [23, 24, 25]),
        ("day,p\n31-Jan-30,1\n01-Feb-30,2\n02-Feb-30,3\n", [0, 24, 48]),
    ],
)
def test_times(text, hours, tmp_path):
    found = series(tmp_path, text)
    assert (list(found.index), list(found)) == ([3600 * hour for hour in hours], [1, 2, 3])


def test_a_column_for_each_pump_down_or_across(tmp_path):
    table = pd.DataFrame({"10": PRICES, "335": PRICES[::-1]}, index=pd.Index(HOURS, name="time"))
    across = table.set_axis([f"{h}:00" for h in range(24)]).T
    for text in (table.to_csv(), table.to_csv(sep=";", decimal=","), across.to_csv(index_label="pump")):
        pd.testing.assert_frame_equal(wv.read_table(save(tmp_path, text, "a.csv")), table)
    with pytest.raises(wv.InputError, match=r"2 columns of values \(10, 335\)"):
        wv.read_series(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;p\n0:00;1,250\n1:00;2,500\n", "Line 2 has '1,250', which may be 1250 or 1.250"),
        ("time;p\n0:00;1.250\n1:00;900\n", "Line 2 has '1.250'"),
        ("time;p\n0:00;0.1\n1:00;0,2\n", "Line 3, column 'p', has '0,2'"),
        ("time,p\n0:00,0,1\n1:00,0,2\n", "Line 2 has 3 cells .* decimal commas"),
        ("time,p\n0:00,\n1:00,2\n", "Line 2, column 'p', is empty"),
        ("p\nNaN\n2\n", "Line 2, column 'p', has 'NaN'"),
        ("p\n1\n#N/A\n2\n", "Line 3.*#N/A"),
        ("p\n0.1x\n0.2\n", "Line 2 starts with '0.1x'"),
        ("time,p\n0:00,1\n1:00,2\nTotal,3\n", "Line 4 has 'Total'"),
        ("time,p\n0:00,1\n1:00,2\n1:00,3\n", "Line 4 has '1:00', which repeats"),
        ("time,p\n3:00,1\n2:00,2\n1:00,3\n", "Line 3 .* out of order"),
        ("hour,p\n1,0.1\n2,0.2\n", "hour 1, which may begin at 0:00 or at 1:00"),
        ("time,p\n0,1\n0.25,2\n0.5,3\n", "unit is unclear"),
        ("day,p\n01/02/2030,1\n01/05/2030,2\n", "Line 3 .* day or the month first"),
        ("timestamp,p\n47665.0,1\n47665.5,2\n", "Line 2 has '47665.0' for a time"),
        ("time,10,335\n0:00,,1\n1:00,,2\n", "Column '10' is empty"),
        ("time,10,335\n,1,2\n,1,2\n", "no row"),
        ("time,p,p\n0:00,1,2\n", "Two columns are named 'p'"),
        ("time\n0:00\n1:00\n", "no values"),
        ("time,p\n", "no row"),
        ("", "no row"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x01\x02\x03", "workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, message, tmp_path):
    with pytest.raises(wv.InputError, match=message):
        series(tmp_path, text)


def test_prices_per_megawatt_hour_and_huge_files(tmp_path):
    with pytest.warns(UserWarning, match="per kWh"):
        series(tmp_path, "EUR/MWh\n80\n95\n")
    with pytest.raises(wv.InputError, match="limit of 8 MB"):
        series(tmp_path, b"1\n" * (MAX_BYTES // 2 + 1))


def timed(hours, values):
    return pd.Series(values, index=pd.Index([3600 * hour for hour in hours], name="time"), dtype=float)


def test_a_period_gets_the_mean_of_its_minutes():
    rng = np.random.default_rng(0)
    for _ in range(50):
        changes = np.sort(rng.choice(1440, rng.integers(3, 30), replace=False))
        table = pd.DataFrame(rng.normal(size=(len(changes), 2)), index=pd.Index(60 * changes, name="time"))
        start, length, periods = rng.integers(1440), rng.choice([15, 60, 100, 1500]), rng.integers(1, 60)
        minutes = (start + np.arange(length * periods)) % 1440
        by_minute = table.to_numpy()[np.searchsorted(changes, minutes, side="right") - 1]
        found = per_period(table, 60 * length, periods, 60 * start, "price")
        np.testing.assert_allclose(found, by_minute.reshape(periods, length, 2).mean(axis=1), atol=1e-9)


def test_one_day_repeats_from_the_models_clock():
    assert list(per_period(timed(range(24), PRICES), 3600, 48, 6 * 3600, "price")) == (PRICES * 3)[6:54]
    assert list(per_period(timed(range(25), PRICES + PRICES[:1]), 3600, 48, 0, "price")) == PRICES * 2
    assert list(per_period(timed(range(48), range(48)), 3600, 24, 6 * 3600, "price")) == list(range(6, 30))
    assert list(per_period(pd.Series(PRICES), 900, 24, 6 * 3600, "price")) == PRICES


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.Series([1.0, 2.0]), "price has 2 values for 24 periods"),
        (timed(range(6), range(6)), "price covers 0:00 to 6:00, but the schedule runs from 12:00 to 36:00"),
        (timed(range(30), range(30)), "covers 0:00 to 30:00"),
        (timed([0, 9, 4], range(3)), "rise from row to row"),
        (timed([0, 9], [1, np.nan]), "NaN or infinite in row 32400"),
        (pd.Series(["cheap"] * 24), "must hold numbers"),
    ],
)
def test_a_table_that_does_not_fit_the_periods(table, message):
    with pytest.raises(wv.InputError, match=message):
        per_period(table, 3600, 24, 12 * 3600, "price")
