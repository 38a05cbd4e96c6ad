"""The daily job, as a utility runs it."""

import datetime
import os
import random
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest
import wntr

import wntr_voltage as wv
from wntr_voltage.cli import main, one_case
from wntr_voltage.cli.parser import parser
from wntr_voltage.cli.plan import _todays_case
from wntr_voltage.daily.moment import moment
from wntr_voltage.io.atomic import write_atomically
from wntr_voltage.validation.margin import Margin

NET1 = wntr.library.model_library.get_filepath("Net1")
TOWN = Path(__file__).parents[2] / "examples" / "town.dss"
AT = "--at=2026-12-21T05:20"
SHORT = "--horizon 3h --demand-surge 0 --out today"
STATIONS = """
[JUNCTIONS]
out 5 0
green 8 15
[RESERVOIRS]
source 5
[TANKS]
tower 40 2.5 0.5 5 12 0
[PIPES]
main out green 700 200 120
riser green tower 200 200 120
[PUMPS]
lead source out HEAD duty
lag source out HEAD duty
spare source out HEAD duty
slowed source out HEAD duty
[STATUS]
lag CLOSED
spare CLOSED
slowed CLOSED
[CURVES]
duty 32 44
[CONTROLS]
LINK lead OPEN IF NODE tower BELOW 2.2
LINK lead CLOSED IF NODE tower ABOVE 2.8
LINK lag OPEN IF NODE tower BELOW 1
LINK lag CLOSED IF NODE tower ABOVE 2
LINK slowed 0.9 AT CLOCKTIME 1 AM
LINK slowed 0.85 AT CLOCKTIME 2 AM
LINK slowed CLOSED AT CLOCKTIME 3 AM
[OPTIONS]
UNITS LPS
[END]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(NET1, "net1.inp")
    Path("stations.inp").write_text(STATIONS)
    Path("prices.csv").write_text("hour,price\n" + "".join(f"{h},{0.3 if 5 < h < 21 else 0.05}\n" for h in range(24)))


@pytest.fixture
def run(capsys):
    return lambda line: (main(f"plan {line} --samples 2 --quiet".split()), *capsys.readouterr())


def case_of(line):
    """The settings, and the options of solve."""
    support, options, _, _ = _todays_case(parser().parse_args(f"plan {line}".split()), None)
    return support._settings, options


def readings(*rows):
    Path("scada.csv").write_text("time,name,value\n" + "".join(f"2026-12-21 {row}\n" for row in rows))
    return f"{AT} --measured scada.csv"


@pytest.mark.ci
def test_from_a_tank_below_its_minimum_it_plans_a_day_and_starts_the_pump_though_that_is_dear(run):
    measured = readings("04:15,2,31", "05:15,2,30.40", "05:45,2,40", "05:15,9,off")
    code, out, err = run(f"net1.inp --energy-price prices.csv {measured} --out today")
    assert (code, err) == (0, "") and out.startswith("Assumed") and "06:00 on Monday 2026-12-21" in out
    result = wv.load_result("today/result.json")
    levels = result.scheduled.tank_level["2"]
    assert (levels.index[0], levels.index[-1], levels.iloc[0]) == (6 * 3600, 30 * 3600, pytest.approx(30.40))
    assert pd.read_csv("today/operations.csv").loc[0, ["clock", "action"]].tolist() == ["6:00", "start"]
    assert result.comparison.loc["starts", "schedule"] <= 4 and len(result.triggers)
    run = wntr.sim.EpanetSimulator(wntr.network.WaterNetworkModel("today/schedule.inp")).run_sim()
    assert run.node["pressure"]["2"].loc[levels.index - 6 * 3600].tolist() == pytest.approx(levels.tolist(), abs=0.05)


def test_the_sheet_has_the_warnings_and_says_which_day_is_day_2(run):
    Path("stations.inp").write_text(STATIONS.replace("[OPTIONS]", "[TIMES]\nSTART CLOCKTIME 7 AM\n[OPTIONS]"))
    assert run(f"stations.inp {readings('01:00,tower,3')} {SHORT}")[0] == 0
    sheet = Path("today/report.html").read_text().split('class="wv-sheet"')[1].split("</section>")[0]
    assert "Monday 2026-12-21, which is day 2 below, hours 6:00 (day 2)-9:00 (day 2)" in sheet
    assert "tank tower is stale" in sheet


def test_its_settings_are_the_public_defaults_and_solve_keeps_its_own(capsys):
    settings, options = case_of(f"net1.inp {TOWN} --pump 9=works")
    assert {name: getattr(settings, name) for name in wv.PLAN_DEFAULTS} == wv.PLAN_DEFAULTS
    assert options == {"duration": 86400, "time_limit": 900} and "no error (--sigma)" in capsys.readouterr().out
    support = wv.read_inpfile(NET1).add_voltage_support(**wv.PLAN_DEFAULTS)
    assert support.pumps["9"].drive == "fixed" and not wv.read_inpfile(NET1).add_voltage_support().no_worse


def test_stored_settings_and_flags_override_the_defaults(capsys):
    wn = wv.read_inpfile(NET1)
    pumps = {"9": wv.PumpConnection(None, drive="variable", min_run=7200)}
    wn.add_voltage_support(None, pumps, demand_sigma=0.06, demand_surge=0.1, horizon=43200)
    wntr.network.write_inpfile(wn, "stored.inp")
    settings, options = case_of("stored.inp --demand-surge 0 --strict --all-pumps max_starts=2")
    assert (settings.demand_sigma, settings.demand_surge, settings.no_worse) == (0.06, 0, False)
    how = settings.pumps["9"]
    assert (how.drive, how.max_starts, how.min_run, options["duration"]) == ("variable", 2, 7200, 43200)
    said = capsys.readouterr().out
    assert "(--controls)" in said and "(--demand-sigma)" not in said
    assert case_of("net1.inp --all-pumps max_starts=6")[0].pumps["9"].drive == "fixed"


def test_each_pump_is_planned_as_the_model_runs_it():
    pumps = case_of("stations.inp")[0].pumps
    run = wntr.sim.EpanetSimulator(wn := wntr.network.WaterNetworkModel("stations.inp"))
    wn.options.time.duration, wn.options.time.report_timestep = 86340, 60
    starts = (run.run_sim().link["status"]["lead"].astype(int).diff() > 0).sum()
    assert starts > 4 and pumps["lead"].max_starts in (starts, starts + 1)
    assert {name: how.drive for name, how in pumps.items()} == {"lead": "fixed", "lag": "fixed", "slowed": "variable"}
    assert (pumps["lag"].max_starts, pumps["slowed"].max_starts) == (0, 4)


@pytest.mark.parametrize(
    ("flags", "pump"), [("--pump spare", "spare"), ("--running spare", "spare"), ("--tank-levels tower=0.8", "lag")]
)
def test_a_pump_that_is_named_or_runs_or_is_needed_today_is_not_left_off(flags, pump):
    assert case_of(f"stations.inp {flags}")[0].pumps[pump].max_starts == 4


def test_the_plan_begins_at_the_next_period_of_the_models_own_clock():
    draw, wn = random.Random(0), wv.read_inpfile(NET1)
    for _ in range(200):
        wn.options.time.start_clocktime, period = 3600 * draw.randrange(24), draw.choice([900, 3600])
        at = datetime.datetime(2026, 12, 21) + datetime.timedelta(minutes=draw.choice([1, 60]) * draw.randrange(1440))
        found = moment(wn, at, draw.choice([None, "2025-03-01", "2027-06-01"]), period)
        seconds = wn.options.time.start_clocktime + found.start
        begins = datetime.datetime.fromisoformat(found.date) + datetime.timedelta(seconds=seconds)
        assert begins == found.begins and 0 <= (begins - at).total_seconds() < period
        assert found.start % period == 0 and found.start < 86400


def test_patterns_of_a_week_are_followed_from_the_date():
    wn, wednesday = wv.read_inpfile(NET1), datetime.datetime(2026, 12, 23, 5, 20)
    wn.add_pattern("daily", [1, 2, 3] * 28)
    assert moment(wn, wednesday, "2026-11-30", 3600).start == 6 * 3600
    wn.add_pattern("week", [1] * 60 + [0.8] * 24)
    found = moment(wn, wednesday, "2026-11-30", 3600)
    assert (found.date, found.start) == ("2026-12-21", 54 * 3600)
    assert "--date" in moment(wn, wednesday, None, 3600).notes[0]


def test_readings_may_have_units_words_and_another_letter_case():
    options = case_of(f"stations.inp {readings('05:00,TOWER,10 ft', '05:00,Lead,Running', '05:20,pump slowed,90%')}")[1]
    assert options["tank_levels"] == {"tower": pytest.approx(3.048)}
    assert options["running"] == {"lead": 1, "slowed": 0.9}


@pytest.mark.parametrize(
    "text",
    [
        "Tank levels in feet\nTimestamp,tower,lead\n2027-01-04 05:15,6.5,1\n",
        "Timestamp,tower,lead\n,ft,status\n1/4/2027 5:15 AM,6.5,1\n",
        "Timestamp,tower Level (ft),lead Status\n2027-01-04 05:15,6.5,RUNNING\n",
        "Zeit;tower (ft);lead\n04/01/2027 05:15;6,5;on\n",
    ],
)
def test_the_unit_may_be_in_the_title_and_the_time_of_the_run_tells_day_from_month(text):
    Path("scada.csv").write_text(text)
    options = case_of("stations.inp --at 2027-01-04T05:20 --measured scada.csv")[1]
    assert (options["tank_levels"], options["running"]) == ({"tower": pytest.approx(1.9812)}, {"lead": 1})


def test_a_bare_level_that_would_fit_in_the_models_feet_too_is_warned_of():
    Path("stations.inp").write_text(STATIONS.replace("LPS", "GPM"))
    with pytest.warns(UserWarning, match="taken as METRES"):
        case_of(f"stations.inp {readings('05:00,tower,1.2')}")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["05:00,9,on", "05:00,2,120"], r"row 3: a level of 120 m is far outside tank 2.*write 120ft"),
        (["05:00,2,295"], r"row 2: .*As a head it would fit"),
        (["05:00,2,3"], r"row 2: .*from 30.48 to 45.72 m. Give metres"),
        (["05:00,2,35", "06:00,22,35"], r"row 3: Unknown tank or pump '22'. Did you mean '2'"),
        (["05:00,9,1450"], r"row 2: pump 9 reads '1450'; write on, off"),
        (["05:00,2,nan"], "row 2|no reading"),
        (["05:21,2,35"], "no reading up to 2026-12-21 05:20; its first is from 2026-12-21 05:21"),
    ],
)
def test_a_bad_reading_is_named_by_its_row(rows, words):
    with pytest.raises(wv.InputError, match=words):
        case_of(f"net1.inp {readings(*rows)}")


@pytest.mark.parametrize(
    ("row", "words"),
    [("01:00,2,35", "tank 2 is stale"), ("05:00,9,on", "no level of tank 2"), ("05:00,2,45.9", "so 45.72 m is used")],
)
def test_a_doubtful_reading_is_warned_of(row, words):
    with pytest.warns(UserWarning, match=words):
        case_of(f"net1.inp {readings(row)}")


@pytest.mark.parametrize(
    "flags", ["--measured x.csv", f"{AT} --start 2h", "--at 21.12.2026", f"{AT}+01:00", "--strict --no-worse"]
)
def test_flags_that_do_not_go_together(flags):
    with pytest.raises(wv.InputError, match=r"--at|--strict"):
        case_of(f"net1.inp {flags}")


def terminated(*_, **__):
    os.kill(os.getpid(), signal.SIGTERM)


def failing(self, *_, **__):
    return wv.Validation((Margin("tank_low", -1.0, "m", "2", 0, "scheduled", 0),), 0, 0)


@pytest.mark.ci
def test_after_each_failure_the_folder_holds_no_plan_and_the_last_one_still_carries_over(run, monkeypatch):
    code, _, _ = run(f"net1.inp {SHORT} {readings('01:00,2,38')}")
    assert code == 0 and "is stale" in Path("today/report.html").read_text(encoding="utf-8")
    plan = {path.name: path.read_bytes() for path in Path("today").iterdir()}
    later = f"net1.inp {SHORT} --at 2026-12-22T05:20"
    failures = [
        (2, "--energy-price missing.csv", None),
        (3, "--max-power-kw 0 --tank-levels 2=30.6", None),
        (4, "", (wv.Result, "validate", failing)),
        (5, "", (wv.VoltageSupport, "solve", terminated)),
    ]
    for expected, flags, fault in failures:
        with monkeypatch.context() as patch:
            if fault:
                patch.setattr(*fault)
            code, out, err = run(f"{later} {flags}")
        assert code == expected and "NO PLAN" in out + err
        assert set(os.listdir("today")) - {"report.html", "validation.csv"} == {"NO_PLAN.txt", "earlier"}
        assert Path("today/report.html").exists() == (code == 4)
        assert "NO PLAN for 2026-12-22" in Path("today/NO_PLAN.txt").read_text()
        assert {path.name: path.read_bytes() for path in Path("today/earlier").iterdir()} == plan
    code, out, _ = run(later)
    assert code == 0 and "rest times are carried over from" in out
    assert set(os.listdir("today")) == set(plan)
    assert "does not lead up to this plan" in " ".join(run(f"net1.inp {SHORT} --at 2026-12-30T05:20")[1].split())


@pytest.fixture
def at_a_terminal():
    """A shell's background job ignores Ctrl-C."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


def test_ctrl_c_says_which_plan_is_in_the_folder(run, monkeypatch, at_a_terminal):
    def with_ctrl_c(function):
        return lambda *arguments: (signal.raise_signal(signal.SIGINT), function(*arguments))[1]

    with monkeypatch.context() as patch:
        patch.setattr("wntr_voltage.cli.folder.write_atomically", with_ctrl_c(write_atomically))
        code, _, err = run(f"net1.inp {SHORT} {AT}")
    assert code == 0 and "holds the new plan, whole: Monday 2026-12-21" in err
    monkeypatch.setattr(one_case, "encode", with_ctrl_c(one_case.encode))
    code, _, err = run(f"net1.inp {SHORT} --at 2026-12-22T05:20 --warm-start today")
    assert code == 130 and "still the earlier one" in err and "Monday 2026-12-21" in err
