"""Price files as markets give them."""

import datetime
import re
import shlex
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import wntr
from inp_samples import save
from market_files import MARKETS

import wntr_voltage as wv
from wntr_voltage.cli import case
from wntr_voltage.cli.in_flags import in_flags
from wntr_voltage.cli.parser import parser

SHARED = Path(__file__).parents[3] / "shared" / "data" / "bills"
NET1 = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
HOURS = range(24)
DAYS = {
    "Europe": {"2026-03-29": "skip", "2026-10-25": "repeated"},
    "America": {"2026-03-08": "skip", "2026-11-01": "repeated"},
}


def prices(given, date=None):
    """Per MWh, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = NET1.add_voltage_support(energy_price_per_kwh=given, date=date).energy_price_per_kwh
    return [round(1000 * value, 6) for value in found], " ".join(str(warning.message) for warning in caught)


def by_flags(path, *flags):
    arguments = parser().parse_args(["solve", "model.inp", "--energy-price", str(path), *flags])
    return case.changes(arguments)["energy_price_per_kwh"]


def day_of(row):
    return "\n".join(map(row, HOURS))


@pytest.mark.filterwarnings("ignore:.*is repeated")
@pytest.mark.parametrize("name", MARKETS)
def test_a_markets_file_on_days_of_24_23_and_25_hours(name, tmp_path):
    market = MARKETS[name]
    for day, change in DAYS.get(market.zone.split("/")[0], {"2026-03-29": ""}).items():
        day = pd.Timestamp(day)
        path = save(tmp_path, market.text(day - pd.Timedelta(days=1), 2), "prices.csv")
        series = wv.read_series(path, unit="MWh", **market.choice)
        assert series[7 * 3600] == pytest.approx((10 * (day - pd.Timedelta(days=1)).day + 7 / 4) / 1000)
        hours = list(HOURS)
        if change == "skip":
            hours[1 if "London" in market.zone else 2] += 1
        found, said = prices(series, day)
        assert found == [10 * day.day + hour / 4 for hour in hours], day
        assert change in said and bool(said) == bool(change)


def test_australias_stamps_are_ends_also_of_part_of_a_day(tmp_path):
    path = save(tmp_path, "SETTLEMENTDATE,RRP\n2026/01/15 04:05:00,1\n2026/01/15 04:10:00,2", "a.csv")
    assert wv.read_series(path).to_dict() == {4 * 3600: 1, 4 * 3600 + 300: 2}


@pytest.mark.parametrize("name", [name for name, market in MARKETS.items() if market.choice.keys() - {"timezone"}])
def test_each_refusal_names_a_choice_and_its_flag(name, tmp_path):
    market, flags = MARKETS[name], ["--price-unit", "MWh"]
    path = save(tmp_path, market.text("2026-01-15", 1), "prices.csv")
    left = dict(market.choice)
    if "timezone" in left:
        flags += ["--timezone", left.pop("timezone")]
    if name == "days down and hours across":
        left = {"column": "B"}
    while left:
        with pytest.raises(wv.InputError) as error:
            prices(by_flags(path, *flags))
        message = in_flags(str(error.value))
        flag = re.search(r"--price-(column|time-column|where)", message)
        choice = left.pop(flag[1].replace("-", "_"))
        ((column, value),) = choice.items() if flag[1] == "where" else [("", choice)]
        assert column in message and value.lower() in message.lower()
        flags += [flag[0], f"{column}={value}" if column else value]
    assert prices(by_flags(path, *flags), "2026-01-15") == ([150 + hour / 4 for hour in HOURS], "")


def test_the_example_in_a_refusal_can_be_pasted(tmp_path):
    rows = day_of(lambda h: "\n".join(f"{h}:00,{z},{k},{h}" for z in ("St John's", "B") for k in ("LMP", "Loss")))
    path = save(tmp_path, f"Time,Load zone,Kind,$/MWh\n{rows}", "a.csv")
    with pytest.raises(wv.InputError, match="Load zone is St John's, B; Kind is LMP, Loss") as error:
        wv.read_series(path)
    flags = shlex.split(in_flags(str(error.value)).partition("as in ")[2].rstrip("."))
    assert prices(by_flags(path, *flags))[0] == list(HOURS)
    with pytest.raises(wv.InputError, match=r"no row whose Kind is 'X'.*LMP, Loss"):
        wv.read_series(path, where={"kind": "X"})


def test_hours_across_take_their_day_from_the_title(tmp_path):
    quarters = ";".join(f"H{hour + 1}Q{k}" for hour in HOURS for k in range(1, 5))
    values = ";".join(f"{hour},5" for hour in HOURS for _ in range(4))
    title = "OMIE - Mercado de electricidad;Fecha Emisión :14/01/2026 - 13:10;;15/01/2026;Precio (EUR/MWh)"
    path = save(tmp_path, f"{title}\n\n;{quarters};\nEspaña (EUR/MWh);{values};\nPortugal;{values};", "a.csv")
    spain = wv.read_series(path, column="España", unit="kWh")
    assert spain.equals(wv.read_series(path, where={"Zone": "España"}, unit="kWh"))
    assert prices(spain, "2026-01-15") == ([hour + 0.5 for hour in HOURS], "")
    with pytest.raises(wv.InputError, match="no prices for 2026-01-14, but for 2026-01-15"):
        prices(spain, "2026-01-14")


def test_nodes_in_rows_and_hours_across(tmp_path):
    rows = [f"{node},Hub,{kind}," + ",".join(map(str, HOURS)) for node in "AB" for kind in ("LMP", "MCC")]
    head = "Day Ahead Market ExPost LMPs\n01/15/2026\n\nNode,Type,Value," + ",".join(f"HE {h + 1}" for h in HOURS)
    path = save(tmp_path, "\n".join([head, *rows]), "a.csv")
    with pytest.raises(wv.InputError, match="Node is A, B; Value is LMP, MCC"):
        wv.read_series(path)
    found = wv.read_series(path, where={"Node": "B", "Value": "LMP"})
    assert (list(found), found.attrs["date"]) == (list(HOURS), "2026-01-15")


def test_pumps_named_1_to_24_are_no_hours(tmp_path):
    names = [str(hour + 1) for hour in HOURS]
    table = pd.DataFrame(0.5, pd.Index(HOURS, name="hour"), names)
    assert list(wv.read_table(save(tmp_path, table.to_csv(), "a.csv"))) == names


def test_a_day_that_may_be_read_in_two_ways_is_settled_by_the_date(tmp_path):
    path = save(tmp_path, "time,$/MWh\n" + day_of(lambda h: f"03/04/2026 {h}:00,{h}"), "a.csv")
    assert prices(path, "2026-03-04") == prices(path, "2026-04-03") == (list(HOURS), "")
    with pytest.raises(wv.InputError, match="but for 2026-04-03 or 2026-03-04"):
        prices(path, "2026-03-05")
    with pytest.raises(wv.InputError, match=r"but for 2026-04-03\."):
        prices(save(tmp_path, path.read_text().replace("03/04/", "03.04."), "b.csv"), "2026-03-04")


def test_a_markets_clock_moves_to_the_models(tmp_path):
    path = save(tmp_path, MARKETS["ENTSO-E"].text("2026-01-15"), "a.csv")
    lisbon = wv.read_series(path, unit="MWh", timezone="Europe/Lisbon")
    assert prices(lisbon, "2026-01-15")[0] == [150 + hour / 4 for hour in range(1, 24)] + [160]
    path = save(tmp_path, "Time (UTC+1),p\n" + day_of(lambda h: f"2026-01-15 {h}:00,{h}"), "a.csv")
    assert wv.read_series(path, timezone="Europe/Berlin")[0] == 0


def test_blank_prices_matter_only_on_their_day(tmp_path):
    text = MARKETS["ENTSO-E"].text("2026-03-27", 4).replace('"271.25"', '"n/e"')
    text = re.sub(r'"30\d\.\d+"', '"-"', text)
    skipped = '"29.03.2026 02:00 - 29.03.2026 03:00","","EUR"\n"29.03.2026 03:00 -'
    path = save(tmp_path, text.replace('"29.03.2026 03:00 -', skipped), "a.csv")
    assert prices(path, "2026-03-28") == ([280 + hour / 4 for hour in HOURS], "")
    with pytest.raises(wv.InputError, match="no price for 5:00-6:00 on 2026-03-27"):
        prices(path, "2026-03-27")
    with pytest.raises(wv.InputError, match="no prices for 2026-03-30"):
        prices(path, "2026-03-30")
    with pytest.raises(wv.InputError, match=r"Line 7, .* has 'n/e'"):
        wv.read_series(path, unit="MWh")
    with pytest.warns(UserWarning, match="last 24 rows"):
        assert len(wv.read_series(path, unit="MWh", date="2026-03-28")) == 47


def test_the_hour_before_the_clocks_go_forward_may_end_at_three(tmp_path):
    rows = "\n".join(f"2026-03-08,{hour + 1 + (hour == 1)},{hour}" for hour in HOURS if hour != 2)
    found, said = prices(save(tmp_path, f"Date,Hour Ending,$/MWh\n{rows}", "a.csv"), "2026-03-08")
    assert found[:5] == [0, 1, 3, 3, 4] and "skip 2:00-3:00" in said


def test_a_day_cut_short_is_no_day_of_23_hours(tmp_path):
    path = save(tmp_path, "\n".join(MARKETS["GME"].text("2026-01-15", 2).splitlines()[:-1]), "a.csv")
    found, said = prices(wv.read_series(path, unit="MWh"), "2026-01-16")
    assert found[:23] == [160 + hour / 4 for hour in range(23)] and "23:00-24:00 on 2026-01-16" in said


def test_a_step_may_change_and_dated_bands_end_when_they_say(tmp_path):
    times = pd.date_range("2026-01-15", periods=5, freq="h").append(
        pd.date_range("2026-01-15 5:00", periods=76, freq="15min")
    )
    assert prices(pd.Series(times.hour / 1000, times), "2026-01-15") == (list(HOURS), "")
    bands = [("14 23:30", "15 05:30", 70), ("15 05:30", "15 23:30", 280), ("15 23:30", "16 05:30", 80)]
    path = save(tmp_path, "from,to,£/MWh\n" + "\n".join(f"2026-01-{a},2026-01-{b},{p}" for a, b, p in bands), "a.csv")
    assert prices(path, "2026-01-15") == ([70] * 5 + [175] + [280] * 17 + [180], "")
    assert "no price for 5:30-24:00 on 2026-01-16" in prices(path, "2026-01-16")[1]


def test_a_zip_with_one_file_and_totals_under_the_rows(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "Hour,EUR/MWh\n" + day_of(lambda h: f"{h:02d} - {h + 1:02d},{h}") + "\nMin,0\nMax,23")
    found, said = prices(tmp_path / "a.zip")
    assert found == list(HOURS) and "line 26, 27 has no time" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Days,From,To,Price\nMon-Fri,7:00,22:00,2\nMon-Fri,22:00,7:00,1\nSat-Sun,0:00,24:00,1", "Sat-Sun.*tariff="),
        ("Days,From,To,Price\nWeekdays,7:00,22:00,2\nAll,22:00,7:00,1", "Weekdays, All.*tariff="),
        ("Time,Weekday,Weekend\n0:00,1,1\n7:00,2,1", "Weekday, Weekend.*tariff="),
        ("type,weekday_start,hour_start,charge\ncustomer,,,300\nenergy,0,0,0.1\nenergy,5,0,0.2", "tariff="),
        ("time,Price\nNaN,1\n1:00,2\n2:00,3", "Line 2 has 'NaN' for a time"),
        ("Band,From,To,Price\nDay,7:00,22:00,\nNight,22:00,7:00,8", "No price is given for Day 7:00-22:00"),
    ],
)
def test_what_is_no_series_of_prices_is_named(text, message, tmp_path):
    with pytest.raises(wv.InputError, match=message):
        prices(save(tmp_path, text, "a.csv"))


def test_bands_for_one_kind_of_day_are_used_with_a_warning(tmp_path):
    rows = day_of(lambda h: f"Off-peak,Mon-Fri,{h},{h}\nOff-peak,Sat-Sun,{h},1")
    path = save(tmp_path, f"Band,Days,Hour,$/MWh\n{rows}", "a.csv")
    with pytest.warns(UserWarning, match="for Mon-Fri, but are used whatever the date"):
        assert prices(wv.read_series(path, unit="kWh", where={"Days": "Mon-Fri"}))[0] == list(HOURS)


def workbook(folder, rows, result=None, calculated=False):
    """`result` is what is stored as the value of each formula."""
    book = openpyxl.Workbook()
    book.active["C900000"] = "stray"
    sheet = book.create_sheet("Prices")
    for row in rows:
        sheet.append(row)
    book.calculation.fullCalcOnLoad = not calculated
    book.save(folder / "draft.xlsx")
    with zipfile.ZipFile(folder / "draft.xlsx") as draft, zipfile.ZipFile(folder / "a.xlsx", "w") as archive:
        for name in draft.namelist():
            stored = b"" if result is None else b"<v>%g</v>" % result
            archive.writestr(name, re.sub(rb"(?<=</f>)<v ?(/>|></v>)", stored, draft.read(name)))
    return folder / "a.xlsx"


def test_a_formula_counts_only_if_it_was_calculated(tmp_path):
    rows = [["hour", "$/MWh"], [0, 80], [7, "=B2*3"]]
    for result in (None, 0):
        with pytest.raises(wv.InputError, match=r"=B2\*3 in cell B3 of sheet 'Prices' was never calculated"):
            prices(workbook(tmp_path, rows, result))
    assert prices(workbook(tmp_path, rows, 240))[0][6:8] == [80, 240]
    assert prices(workbook(tmp_path, rows, 0, calculated=True))[0][6:8] == [80, 0]


def test_a_workbooks_date_beside_its_hours(tmp_path):
    rows = [[datetime.date(2026, 1, 15) if hour == 0 else None, hour + 1, hour] for hour in HOURS]
    assert prices(workbook(tmp_path, [["Date", "Hour", "$/MWh"], *rows]), "2026-01-15") == (list(HOURS), "")


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the shared files")
@pytest.mark.parametrize(
    ("name", "choice", "hour", "price"),
    [
        ("three-dated-days.csv", {"date": "2026-12-22"}, 12, 0.2),
        ("empty-spring-hour.csv", {}, 0, 0.05),
        ("zones-in-rows.csv", {"where": {"Name": "WEST"}}, 0, 0.02),
        ("text-in-first-column.csv", {"column": "RRP", "unit": "MWh"}, 0, 0.05),
        ("utc-and-local-columns.csv", {"time_column": "datetime_beginning_ept", "unit": "MWh"}, 1, 0.031),
        ("hours-across-the-sheet.csv", {"column": "Zone A"}, 0, 0.0305),
        ("far-cell-on-another-sheet.xlsx", {}, 16, 0.35),
    ],
)
def test_the_shared_files(name, choice, hour, price):
    assert wv.read_series(SHARED / name, **{"unit": "kWh", **choice})[3600 * hour] == price
