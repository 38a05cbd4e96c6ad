"""Whatever changes in a feeder over the day is within the bounds, or named. OpenDSS's own time series is the judge."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import wntr
import wntr_voltage_opendss.engine
from days_in_opendss import EVENING, REGULATOR, Days, feeder_file, outside
from feeder_tools import stock

import wntr_voltage as wv

SHARED = Path(__file__).parents[3] / "shared" / "data" / "feeder-days"
CHEAP_EVENING = [0.15] * 17 + [0.01] * 3 + [0.15] * 4
CAPACITOR = "New Capacitor.c bus1=w kv=12.47 kvar=900\nNew CapControl.c capacitor=c element=line.main "
REMEMBERS = CAPACITOR + "terminal=2 type=voltage ptratio=60 on=112 off=124"


def solve(feeder, bus="w", drive="fixed", policy="curtail", clock=0, **settings):
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.options.time.start_clocktime = 3600 * clock
    settings = {"energy_price_per_kwh": CHEAP_EVENING, "voltage_limits": (0.85, 1.15), **settings}
    pumps = {"9": wv.PumpConnection(bus, drive=drive)}
    return wn.add_voltage_support(feeder, pumps, **settings).solve(policy=policy)


def briefly(feeder, *how, clock=17, hours=3, **settings):
    """A few hours in which pumping pays. The peak is from 17:00 to 20:00."""
    paid = {"energy_price_per_kwh": -0.1, "reserve_price_per_kwh": 0.001, "final_level": {"2": 31}}
    return solve(feeder, *how, clock=clock, horizon=3600 * hours, **paid | settings)


def said(result):
    return " ".join(f"{result.summary()} {result.validate(0).summary()}".split())


def shape(name, values, minutes=60):
    return f"New Loadshape.{name} npts={len(values)} minterval={minutes} mult=[{' '.join(map(str, values))}]\n"


@pytest.mark.parametrize(
    ("more", "last", "minutes"),
    [
        (CAPACITOR + "type=time on=21 off=7", "", 60),
        (CAPACITOR + "type=time on=8 off=18", "", 60),
        (shape("sag", [1] * 18 + [0.96] * 6) + "Edit Vsource.source daily=sag", "", 60),
        (REGULATOR.replace("vreg=122", "vreg=116"), "Set ControlMode=TIME", 60),
        (shape("q", [0.2, 1, 0.6, 0.2] * 24, 15) + "New Load.mill bus1=w kv=12.47 kw=600 vminpu=0.8 daily=q", "", 15),
        ("New Loadshape.m npts=24 interval=1 MemoryMapping=yes mult=(file=m.csv)\nEdit Load.town daily=m", "", 60),
    ],
)
@pytest.mark.slow
def test_the_feeders_own_day_is_within_the_bounds(more, last, minutes, tmp_path):
    (tmp_path / "m.csv").write_text("".join(f"{value:.2f}\n" for value in EVENING[::-1]))
    result = solve(path := feeder_file(tmp_path, more, last), drive="variable")
    worst, lowest = outside(result, Days(path, "w", result.lower.voltage_pu, minutes=minutes))
    assert worst < 1e-3 and result.lower.voltage_pu.min().min() > lowest - 0.01
    assert result.validate(0).passed


def test_yearly_shapes_are_followed_from_a_day_or_warned_of(tmp_path):
    sun = (
        shape("sun", [0] * 24 + [0] * 8 + [1] * 8 + [0] * 8)
        + "New PVSystem.p bus1=w kv=12.47 kva=900 pmpp=900 yearly=sun"
    )
    path = feeder_file(tmp_path, sun)
    with pytest.warns(UserWarning, match="yearly shapes of p are ignored"):
        assert "WARNING: The yearly shapes of p" in said(briefly(wv.read_feeder(path)))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = briefly(wv.read_feeder(path, day=2), drive="variable", clock=7)
    assert outside(result, Days(path, "w", result.lower.voltage_pu, "yearly", first_hour=24 + 7))[0] < 1e-4
    result.save(tmp_path / "r.json")
    assert wv.load_result(tmp_path / "r.json").validate(0).passed and "yearly" not in said(result)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_date_gives_the_day_of_yearly_shapes_unless_the_feeder_has_one(tmp_path):
    by_day = shape("year", [day / 100 for day in range(40) for _ in range(24)]) + "Edit Load.town yearly=year"
    path, wn = feeder_file(tmp_path, by_day), wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))

    def loads(feeder, **settings):
        study = wn.add_voltage_support(feeder, {"9": "w"}, **settings)._study()
        return [study.moment(t).key for t in range(len(study.times))]

    assert loads(path, date="2027-02-02") == loads(wv.read_feeder(path, day=33)) != loads(path, date="2027-02-03")
    assert loads(wv.read_feeder(path, day=5), date="2027-02-02") == loads(path, date="2027-01-05")
    assert not wn.voltage_support._study().cautions
    one_day = wv.read_feeder(path, load_shape=EVENING, day=1)
    assert loads(one_day, horizon=30 * 3600) == (2 * loads(one_day))[:30]


def test_history_that_breaks_a_limit_is_told_next_to_the_verdict(tmp_path):
    path = feeder_file(tmp_path, REMEMBERS)
    held = briefly(path, clock=4, hours=4)
    worst, lowest = outside(held, Days(path, "w", held.lower.voltage_pu, first_hour=4))
    assert worst > 0.01 and "outside the bounds shown" in said(held) and "BREAKS" not in said(held)
    validation = briefly(path, clock=4, hours=4, voltage_limits=(lowest + 0.01, 1.15)).validate(0)
    assert validation.passed and "BREAKS" in validation.warnings[0] and "feeder_controls='live'" in validation.summary()


@pytest.mark.parametrize(
    "more",
    [
        REMEMBERS,
        REGULATOR,
        REGULATOR + CAPACITOR + "type=kvar on=500 off=-500",
        REGULATOR + "Edit Transformer.reg wdg=2 maxtap=1.0125 mintap=0.9875 numtaps=4\n" + REMEMBERS,
        REGULATOR + "Edit RegControl.reg bus=w vreg=119",
        "New Storage.b bus1=w kv=12.47 kwrated=500 kva=500 kwhrated=2500 state=discharging",
        shape("use", [-1] * 6 + [0] * 11 + [1] * 7)
        + "New Storage.b bus1=w kv=12.47 kwrated=400 kva=400 kwhrated=900 dispmode=follow daily=use",
    ],
)
@pytest.mark.slow
def test_live_bounds_hold_for_days_on_end(more, tmp_path):
    path = feeder_file(tmp_path, more)
    result = solve(path, drive="variable", sigma=0.05, feeder_controls="live")
    assert outside(result, Days(path, "w", result.lower.voltage_pu), 6, 0.05)[0] < 5e-4
    assert np.median(result.upper.voltage_pu - result.lower.voltage_pu) < 0.05
    assert result.validate(4).passed and "feeder_controls='live'" not in said(result)
    assert "Storage" not in more or "WARNING: Storage b" in said(solve(path))


@pytest.mark.slow
def test_a_live_limit_that_binds_on_ieee_13_holds():
    path, shaped = stock("ieee13/IEEE13Nodeckt.dss"), 0.5 + 0.5 * np.array(EVENING)
    settings = {"drive": "variable", "sigma": 0.03, "feeder_controls": "live"}
    feeder = wv.read_feeder(path, load_shape=shaped)
    limit = solve(feeder, "671", **settings).lower.voltage_pu.min().min() + 5e-4
    result = solve(feeder, "671", voltage_limits=(limit, 1.15), **settings)
    worst, lowest = outside(result, Days(path, "671", result.lower.voltage_pu), 10, 0.03, shaped)
    assert "lower voltage limit" in result.summary() and worst < 5e-4 and lowest > limit


def test_the_sources_error_widens_the_bounds(tmp_path):
    result = briefly(path := feeder_file(tmp_path), drive="variable", source_error_pu=0.01)
    for pu, sign in ((1.02, 1), (1.04, -1)):
        days = Days(path, "w", result.lower.voltage_pu, first_hour=17)
        days.dss.Vsources.PU(pu)
        assert -1e-3 < outside(result, days)[0] < 0
        days.dss.Solution.Hour(17)
        days.dss.Vsources.PU(pu - 0.002 * sign)
        assert outside(result, days)[0] > 0
    assert result.validate(4).passed


@pytest.fixture(scope="module")
def metered(tmp_path_factory):
    path = feeder_file(tmp_path_factory.mktemp("metered"))
    settings = {"drive": "variable", "sigma": 0.05, "meter_error_pu": 0.002}
    limit = briefly(path, **settings).lower.voltage_pu.min().min() + 0.002
    return path, limit, briefly(path, voltage_limits=(limit, 1.15), **settings)


@pytest.mark.parametrize("error", [-0.05, 0.0, 0.03, 0.05])
def test_a_noisy_meter_is_safe_and_steady(metered, error):
    path, limit, result = metered
    time, random = result.reserve_down_kw["9"].idxmax(), np.random.default_rng(1)
    days = Days(path, "w", ["w.1"], mode="snapshot")
    kw, true = [scheduled := result.scheduled.pump_power_kw.at[time, "9"]], []
    for _ in range(200):
        true.append(days.hour(kw[-1], {"town": 1 + error}).item())
        reading = {"w": true[-1] + random.uniform(-0.002, 0.002)}
        kw.append(result.respond(time, voltage_pu=reading, present_kw={"9": kw[-1]})["9"])
    assert min(true[1:]) > limit - 1e-5 and np.abs(np.diff(kw)).mean() < 0.02 * scheduled
    assert (
        result.rule.start_pu.iloc[0] == pytest.approx(limit + 0.002) and (result.rule.release_pu > limit + 0.006).all()
    )


def test_validation_sees_a_fault_in_the_optimisers_engine(metered, monkeypatch):
    path, limit, honest = metered
    engine = wntr_voltage_opendss.engine.OpenDSSEngine
    for name in ("settle", "solve"):
        real = getattr(engine, name)
        monkeypatch.setattr(engine, name, lambda self, a, kw, *b, real=real: real(self, a, kw / 2, *b))
    wrong = briefly(path, drive="variable", sigma=0.05, voltage_limits=(limit, 1.15)).validate(4)
    assert not wrong.margins.passed["voltage_low"] and honest.validate(4).passed


def test_voltage_is_to_the_neutral_wire_or_between_phases(tmp_path):
    street = (
        "New Transformer.t buses=[w lv.1.2.3.0] kvs=[12.47 0.48] kvas=[500 500] conns=[delta wye]\n"
        "New Line.street phases=4 bus1=lv.1.2.3.0 bus2=h.1.2.3.4 r1=0.3 r0=0.3 x1=0.1 x0=0.1 length=0.4\n"
        "New Load.house phases=1 bus1=h.1.4 kv=0.277 kw=20 vminpu=0.7\n"
        "New Load.motor phases=1 bus1=lv.1.2 conn=delta kv=0.48 kw=200 vminpu=0.7"
    )
    path = feeder_file(tmp_path, street)
    result = briefly(wv.read_feeder(path, line_to_line=True), drive="variable", sigma=0.02, voltage_limits=(0.8, 1.2))
    days = Days(path, "w", ["h.1"], first_hour=17)
    to_ground, circuit = days.hour(result.scheduled.pump_power_kw.iat[0, 0]).item(), days.dss.Circuit
    volts = dict(zip(circuit.AllNodeNames(), np.array(circuit.AllBusVolts()).view(complex)))
    ours = result.scheduled.voltage_pu.iloc[0]
    assert ours["h.1"] == pytest.approx(abs(volts["h.1"] - volts["h.4"]) * 3**0.5 / 480, abs=1e-5)
    assert ours["lv.1"] == pytest.approx(abs(volts["lv.1"] - volts["lv.2"]) / 480, abs=1e-5)
    assert ours["h.1"] < to_ground - 0.02 and result.validate(4).passed


def test_a_high_leg_is_not_taken_for_an_overvoltage(tmp_path):
    """240 V between phases, with the middle of one side grounded: two legs of 120 V, and one of 208 V."""
    bank = (
        "New Transformer.light phases=1 windings=3 buses=[w.1 lv.1.0 lv.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]\n"
        "New Transformer.power phases=1 buses=[w.3 lv.3.1] kvs=[7.2 0.24] kvas=[50 50]\n"
        "New Load.lamps phases=1 bus1=lv.1 kv=0.12 kw=4\n"
        "New Load.motor bus1=lv conn=delta kv=0.24 kw=9"
    )
    path = feeder_file(tmp_path, bank, "Set VoltageBases=[12.47 0.24]\nCalcVoltageBases")
    result, days = briefly(path), Days(path, "w", ["lv.3"], first_hour=17)
    assert days.hour(result.scheduled.pump_power_kw.iat[0, 0]).item() > 1.4
    volts = dict(zip(days.dss.Circuit.AllNodeNames(), np.array(days.dss.Circuit.AllBusVolts()).view(complex)))
    served = (
        abs(volts["lv.1"]) / 120,
        abs(volts["lv.2"] - volts["lv.3"]) / 240,
        abs(volts["lv.3"] - volts["lv.1"]) / 240,
    )
    assert result.scheduled.voltage_pu.loc[0, ["lv.1", "lv.2", "lv.3"]].tolist() == pytest.approx(served, abs=1e-4)
    assert result.validate(0).passed and "between phases" not in said(result)


def test_an_open_phase_is_not_taken_for_a_high_leg(tmp_path):
    spur = "New Line.s bus1=w bus2=z c1=0 c0=0\nNew Load.z phases=1 bus1=z.1 kv=7.2 kw=5\nOpen Line.s 1 3"
    result = briefly(feeder_file(tmp_path, spur), monitor=["w.1", "z.1"])
    assert result.scheduled.voltage_pu["z.1"].tolist() == pytest.approx(result.scheduled.voltage_pu["w.1"], abs=1e-3)


def test_a_three_wire_feeder_that_is_watched_to_ground_is_warned_of(tmp_path):
    path, warning = feeder_file(tmp_path, "Edit Load.town conn=delta"), "WARNING: Every load is connected between"
    assert warning in said(briefly(path))
    assert warning not in said(briefly(wv.read_feeder(path, line_to_line=True)))


@pytest.mark.parametrize("policy", ["curtail", "affine"])
@pytest.mark.slow
def test_an_overload_is_warned_of_or_prevented(policy, tmp_path):
    path = feeder_file(tmp_path, "New Transformer.small buses=[w lv] kvs=[12.47 0.48] kvas=[60 60] xhl=1.5")
    assert "WARNING: The pumps overload transformer.small" in said(solve(path, "lv", "variable", policy))
    result = solve(path, "lv", "variable", policy, max_loading=1, sigma=0.05)
    days, shares = Days(path, "lv", ["lv.1"]), []
    for kw in result.upper.pump_power_kw["9"]:
        days.hour(kw, {"town": 1.05})
        days.dss.Circuit.SetActiveElement("transformer.small")
        shares.append(max(days.dss.CktElement.CurrentsMagAng()[:6:2]) / days.dss.CktElement.NormalAmps())
    assert 0.99 < max(shares) <= 1 and result.validate(4).margins.passed["loading"]
    assert "overload" not in said(result) and "the loading of branch transformer.small" in said(result)
    with pytest.raises(wv.InfeasibleError, match=r"Even with the pumps off, line\.main"):
        solve(path, "lv", "variable", max_loading=0.1)


def test_faults_are_named_as_such(tmp_path):
    path = feeder_file(tmp_path, "New Line.s bus1=w bus2=z switch=y\nNew Load.z bus1=z kv=12.47 kw=5", "Open Line.s 1")
    assert "WARNING: Bus z is dead" in said(briefly(path))
    for arguments in ({"bus": "z"}, {"monitor": ["z"]}):
        with pytest.raises(wv.InputError, match="Bus z is dead"):
            solve(path, **arguments)
    level = "New Transformer.t buses=[w mv] kvs=[12.47 4.16] kvas=[500 500]\nNew Load.mv bus1=mv kv=4.16 kw=50"
    with pytest.raises(wv.InputError, match=r"Bus mv has the wrong voltage base: .* about 4\.\d+ kV"):
        solve(feeder_file(tmp_path, level))
    with pytest.raises(wv.InputError, match=r"frequency of vsource\.source is 50 Hz"):
        solve(feeder_file(tmp_path, "Edit Vsource.source frequency=50"))


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the shared feeders")
@pytest.mark.parametrize(
    ("name", "clock", "hours", "cause"),
    [
        ("capacitor-on-a-clock", 4, 4, None),
        ("source-sags", 16, 5, None),
        ("control-mode-time", 0, 5, None),
        ("quarter-hour-peak", 16, 5, None),
        ("memory-mapped-shape", 16, 5, None),
        ("capacitor-stays-open", 4, 4, "history"),
        ("open-switch", 17, 1, "Bus z is dead"),
    ],
)
def test_the_shared_feeder_days(name, clock, hours, cause):
    """Each in the hours around its event."""
    result = briefly(path := SHARED / f"{name}.dss", clock=clock, hours=hours)
    if cause is None:
        days = Days(path, "w", result.lower.voltage_pu, minutes=15 if "quarter" in name else 60, first_hour=clock)
        assert outside(result, days)[0] < 1e-3
    assert cause is None or cause in said(result)


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the shared feeders")
def test_the_shared_sun_neutral_and_transformer():
    result = briefly(wv.read_feeder(path := SHARED / "yearly-sun.dss", day=1))
    assert outside(result, Days(path, "w", result.lower.voltage_pu, "yearly", first_hour=17))[0] < 1e-3
    result, days = briefly(path := SHARED / "four-wire.dss", "sub"), Days(path, "sub", ["h.1"])
    days.hour(result.upper.pump_power_kw["9"].max())
    volts = dict(zip(days.dss.Circuit.AllNodeNames(), np.array(days.dss.Circuit.AllBusVolts()).view(complex)))
    across_the_load = abs(volts["h.1"] - volts["h.4"]) * 3**0.5 / 400
    assert result.lower.voltage_pu["h.1"].min() == pytest.approx(across_the_load, abs=1e-4)
    assert "The pumps overload transformer.x" in said(briefly(SHARED / "small-transformer.dss", "lv"))
