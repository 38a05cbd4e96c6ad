"""The rule as it would be installed, and each kind of device. OpenDSS's own day at steps of 5 minutes is the judge."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from drawn_feeders import shape, trial
from installed_rule import beyond_bounds, closed_loop, solve

import wntr_voltage as wv
from wntr_voltage.policies.curtail import _Curtail
from wntr_voltage.result import result_of
from wntr_voltage.validation import run

SHARED = Path(__file__).parents[3] / "shared" / "data" / "feeder-loops"
WIDE = 0.8, 1.2
REGULATOR = """
New Transformer.reg buses=[town out] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01 %loadloss=0.001
New RegControl.reg transformer=reg winding=2 vreg=122.7 band=2 ptratio=60
Edit Line.far bus1=out
"""
SUN = shape("sun", [0] * 8 + [0.15, 0.5, 0.9, 1, 1, 0.9, 0.5, 0.15] + [0] * 8)
PANEL = f"{SUN}\nNew PVSystem.pv bus1=works kv=12.47 kva=1650 pmpp=1500 daily=sun"
VOLT_VAR = f"""{PANEL}
New XYCurve.vv npts=6 xarray=[.5 .92 .98 1.02 1.08 1.5] yarray=[.44 .44 0 0 -.44 -.44]
New InvControl.i mode=voltvar vvc_curve1=vv refreactivepower=varmax deltaq_factor=0.3"""
GENERATOR = "New Generator.g bus1=works kv=12.47 kw=500 pf=1 "


def feeder(folder, more="", bases="12.47"):
    """Two lines, sub-town-works. The load is highest from 16:30 to 19:30."""
    (path := folder / "loop.dss").write_text(
        f"""Clear
        New Circuit.loop bus1=sub basekv=12.47 pu=1.03 mvasc3=200 mvasc1=200
        New Linecode.oh nphases=3 units=km r1=0.55 x1=0.42 r0=0.95 x0=1.3 c1=0 c0=0
        {shape("day", [0.6] * 8 + [0.8] * 8 + [1] * 3 + [0.8] * 5)}
        New Line.near bus1=sub bus2=town linecode=oh length=12 units=km
        New Line.far bus1=town bus2=works linecode=oh length=10 units=km
        New Load.town bus1=town kv=12.47 kw=200 pf=0.95 daily=day vminpu=0.8
        New Load.end bus1=works kv=12.47 kw=800 pf=0.95 daily=day vminpu=0.8
        {more}
        Set VoltageBases=[{bases}]
        CalcVoltageBases
        """
    )
    return path


def pumping(path, clock=16, hours=2, **settings):
    """A few hours in which pumping pays."""
    paid = {"energy_price_per_kwh": -0.1, "reserve_price_per_kwh": 0.001, "final_level": {"2": 31}}
    return solve(path, clock=clock, horizon=3600 * hours, **{"voltage_limits": WIDE} | paid | settings)


def held_back(path, clock=16, **settings):
    """With a lower limit that the pump must respond for."""
    limit = pumping(path, clock, **settings).lower.voltage_pu.min().min() + 0.002
    result = pumping(path, clock, voltage_limits=(limit, WIDE[1]), **settings)
    assert result.meters
    return limit, result


def extreme_days(result, path, clock=16):
    return [closed_loop(result, path, lambda t, error=error: error, clock) for error in (0.04, -0.04)]


def with_meters(result, change):
    rule = result._schedule.rule
    laws = tuple(replace(law, meters=tuple(change(law.meters))) for law in rule.laws)
    return result_of(replace(result._schedule, rule=replace(rule, laws=laws)))


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    path = feeder(tmp_path_factory.mktemp("town"))
    return path, *held_back(path)


def test_the_rule_holds_its_limit_and_no_more(town):
    path, limit, result = town
    assert extreme_days(result, path)[0].min() == pytest.approx(limit, abs=2e-5)
    margins = result.validate(2).margins
    assert margins.passed.all() and margins.margin["rule_settles"] == 0


@pytest.mark.parametrize("controls", ["live", "hold"])
def test_a_meter_that_is_set_too_low_fails_only_when_installed(town, controls):
    """The response to load errors does not use that setting."""
    _, _, result = town
    settings = replace(result._schedule.settings, feeder_controls=controls)
    result = result_of(replace(result._schedule, settings=settings))
    wrong = with_meters(result, lambda meters: (replace(each, limit_pu=each.limit_pu - 0.001) for each in meters))
    low = wrong.validate(0).margins.loc["voltage_low"]
    assert low.margin == pytest.approx(-0.001, abs=5e-5) and "rule installed" in low.case


def test_a_rule_that_hunts_fails(town):
    """It takes its pump for a fifth as strong as it is, so each answer overshoots."""
    _, _, result = town
    eager = with_meters(result, lambda meters: (replace(each, gain=(each.gain[0] / 5,) * 2) for each in meters))
    margins = eager.validate(8).margins
    assert not margins.passed["rule_settles"] and margins.margin["rule_settles"] < -1e-3


def test_a_rule_that_hunts_against_a_regulator_fails(tmp_path):
    """With negative compensation the tap rises as the pump slows. The voltage is then high, and the pump returns."""
    regulator = REGULATOR + "Edit RegControl.reg band=1 ctprim=100 r=-100 vreg=150\n"
    path = feeder(tmp_path, regulator + "Edit Load.end kw=500\nEdit Line.far length=25")
    lowest = pumping(path, hours=1, monitor=["works"]).lower.voltage_pu.min().min()
    result = pumping(path, hours=1, monitor=["works"], voltage_limits=(lowest + 0.009, WIDE[1]))
    sooner = with_meters(result, lambda meters: (replace(each, limit_pu=each.limit_pu + 0.01) for each in meters))
    passed = sooner.validate(8).margins.passed
    assert passed.index[~passed].tolist() == ["rule_settles"]


def test_the_powers_of_the_closed_loop_are_run_in_epanet(town, monkeypatch):
    _, _, result = town
    days, real = [], run._Water.run
    monkeypatch.setattr(run._Water, "run", lambda water, day: days.append(day) or real(water, day))
    result.validate(0)
    installed = np.array([day.power_kw[:, 0] for day in days if "rule installed" in day.name])
    on_schedule = result.scheduled.pump_power_kw["9"].to_numpy()
    assert installed.max(axis=0) == pytest.approx(on_schedule)
    assert installed[:, 1].min() == pytest.approx(result.lower.pump_power_kw.at[3600, "9"], abs=1)


def test_a_pump_that_does_not_respond_is_no_part_of_the_present_response(town):
    rule = replace(town[2]._schedule.rule, pumps=2)
    (meter,) = rule.laws[1].meters
    band_kw = np.array([[80.0, 50.0], [20.0, 0.0], [0.0, 0.0]])
    asked = rule.set_points(1, {meter.node: meter.limit_pu}, np.array([70.0, 54.0]), band_kw)
    assert asked == pytest.approx([70, 50])


@pytest.mark.ci
def test_a_node_ahead_of_a_regulator_has_its_own_meter(tmp_path, monkeypatch):
    """The regulator may rest high in its band, and then the far end does not show the town's sag."""
    path = feeder(tmp_path, REGULATOR + "Edit Line.near length=14\nEdit Line.far length=14")
    result = pumping(path, voltage_limits=(0.951, 1.05))
    assert set(result.meters) == {"town", "works"}
    assert extreme_days(result, path)[0].min() == pytest.approx(0.951, abs=2e-5)
    assert result.validate(0).passed

    real = _Curtail._choose
    monkeypatch.setattr(_Curtail, "_choose", lambda *args: ((found := real(*args))[0][:1], found[1]))
    one_meter = pumping(path, voltage_limits=(0.951, 1.05))
    assert one_meter.meters == ("works",) and not one_meter.validate(0).passed


def test_the_hour_after_the_peak_still_sees_it(tmp_path):
    limit, result = held_back(path := feeder(tmp_path), clock=19, hours=1)
    heavy, _ = extreme_days(result, path, 19)
    assert heavy[0, 0].min() == pytest.approx(limit, abs=2e-5) and heavy[0, -1].min() > limit + 0.01


@pytest.mark.ci
@pytest.mark.parametrize(
    ("more", "clock", "slack"),
    [
        pytest.param(REGULATOR, 19, 0.025, id="a regulator follows a swing"),
        pytest.param(REGULATOR + "Edit RegControl.reg reversible=yes revvreg=118", 16, 0.025, id="reversible"),
        pytest.param(REGULATOR + "Set ControlMode=TIME", 16, 0.05, id="delays"),
        pytest.param(
            "New Transformer.reg buses=[sub out] kvs=[12.47 12.47] kvas=[5000 5000] xhl=1\n"
            "New RegControl.reg transformer=reg winding=2 vreg=125 band=2 ptratio=60\n"
            "New Line.bypass bus1=sub bus2=out linecode=oh length=0.01 units=km\nEdit Line.near bus1=out",
            16,
            0.003,
            id="bypassed",
        ),
        pytest.param(VOLT_VAR, 14, 0.012, id="volt-var"),
        pytest.param(PANEL + " %cutin=30 %cutout=5", 8, 0.015, id="cut-in above cut-out"),
        pytest.param(GENERATOR + "dispmode=price dispvalue=50", 16, 0.002, id="dispatched by price"),
        pytest.param(GENERATOR + "dispmode=loadlevel dispvalue=0.9", 3, 0.002, id="dispatched by load level"),
        pytest.param(GENERATOR + "usefuel=yes fuelkwh=300", 16, 0.002, id="out of fuel"),
        pytest.param("New Loadshape.odd npts=3 hour=[2 17 24] mult=[1 1.3 0.5]\nEdit Load.end daily=odd", 0, 0.002),
    ],
)
def test_the_bounds_hold_whatever_the_day_does_with_a_device(more, clock, slack, tmp_path):
    result = pumping(path := feeder(tmp_path, more), clock)
    days = extreme_days(result, path, clock)
    assert max(beyond_bounds(result, day) for day in days) < 1e-4
    assert result.lower.voltage_pu.min().min() > np.min(days) - slack
    assert result.validate(0).passed


def test_a_generator_that_may_stop_is_not_counted_on_with_the_controls_held(tmp_path):
    path = feeder(tmp_path, GENERATOR + "usefuel=yes fuelkwh=300")
    result = pumping(path, feeder_controls="hold")
    assert -2e-3 < beyond_bounds(result, extreme_days(result, path)[0]) < 1e-4


def test_a_battery_on_a_timetable_is_not_taken_to_charge_at_the_peak(tmp_path):
    without = pumping(feeder(tmp_path), 14, 4).lower.voltage_pu["works.1"]
    battery = "New Storage.s bus1=works kv=12.47 kwrated=300 kva=300 kwhrated=900 %stored=30 dispmode=follow daily=use"
    path = feeder(tmp_path, shape("use", [0] * 13 + [-1, 0, 0, 1, 1] + [0] * 6) + f"\n{battery}")
    result = pumping(path, 14, 4)
    lower = (result.lower.voltage_pu["works.1"] - without).to_numpy()
    assert lower[0] < -0.02 and lower[1:] == pytest.approx(0, abs=2e-3)
    assert max(beyond_bounds(result, day) for day in extreme_days(result, path, 14)) < 1e-4


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (f"{REGULATOR}Edit RegControl.reg reversible=yes\n{PANEL}", r"regcontrol\.reg in reverse: in hours 11:00"),
        (VOLT_VAR + " mode=dynamicreaccurr", r"invcontrol\.i has mode=dynamicreaccurr"),
        (f"{PANEL}\nNew ExpControl.e", r"expcontrol\.e"),
        (
            "New Line.tie bus1=sub bus2=works linecode=oh length=4\n"
            "New SwtControl.t switchedobj=line.tie switchedterm=2 normal=open state=closed",
            r"line\.tie closed, but in a time series swtcontrol\.t",
        ),
        ("\n".join(GENERATOR.replace(".g", f".g{k}") + "kw=9 usefuel=yes" for k in range(7)), "generators g0, g1"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(more, named, tmp_path):
    with pytest.raises(wv.InputError, match=named):
        pumping(feeder(tmp_path, more), 11, 1)


def test_the_legs_of_a_split_phase_service_are_in_opposition(tmp_path):
    service = (
        "New Transformer.t phases=1 windings=3 buses=[town.1.0 lv.1.0 lv.0.2] kvs=[7.2 .12 .12] kvas=[150 150 150] "
        "%rs=[.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36"
    )
    path = feeder(tmp_path, service, "12.47 0.208")
    between, to_ground = (
        pumping(wv.read_feeder(path, line_to_line=flag), hours=1, bus="lv.1.2").scheduled.voltage_pu["lv.1"].item()
        for flag in (True, False)
    )
    assert between == pytest.approx(to_ground, abs=1e-4) and to_ground < 1


@pytest.mark.parametrize(
    "more",
    [
        "New Transformer.t buses=[works far] kvs=[12.47 12.47] kvas=[500 500] taps=[1 0.65] mintap=0.6",
        "New Line.long bus1=works bus2=far linecode=oh length=150 units=km\n"
        "New Load.heater bus1=far kv=12.47 kw=900 model=2 status=fixed",
    ],
)
def test_a_low_voltage_is_not_called_a_wrong_base(more, tmp_path):
    result = pumping(feeder(tmp_path, more), hours=1, monitor=["far"], voltage_limits=(0.3, 1.2))
    assert result.scheduled.voltage_pu.max().max() < 0.7


def test_the_sources_error_is_replayed_in_the_feeders_own_day(town):
    path, limit, _ = town
    result = pumping(path, source_error_pu=np.float64(0.002), voltage_limits=(limit - 0.002, WIDE[1]))
    margins = result.validate(4).margins
    assert margins.passed.all() and margins.margin["voltage_low"] < 1e-4


@pytest.mark.ci
@pytest.mark.parametrize("seed", [0, 3])
def test_drawn_feeders(seed, tmp_path):
    """benchmarks/closed_loops.py runs 300."""
    outcome = trial(seed, tmp_path)
    assert outcome.verdict == "passed"
    assert max(outcome.broken_pu, outcome.beyond_pu) < 2e-4


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the shared feeders")
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("town", {}),
        ("unmetered-node-before-regulator", {}),
        ("hourly-shape-half-hour-late", {"energy_price_per_kwh": [0.15] * 20 + [0.03] * 4}),
        ("battery-on-a-timetable-refused", {}),
        ("volt-var-fails-own-validation", {"voltage_limits": (0.99, 1.07)}),
        ("bypassed-regulator-wrong-bounds", {}),
    ],
)
def test_whole_days_of_the_shared_feeders(name, settings):
    result = solve(path := SHARED / f"{name}.dss", **settings)
    assert max(beyond_bounds(result, day) for day in extreme_days(result, path, 0)) < 1e-4
    assert result.validate(5).passed
