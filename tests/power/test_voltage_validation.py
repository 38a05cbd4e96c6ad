"""Validation finds the worst voltage and loading that plain OpenDSS does, whatever brings it about."""

from dataclasses import replace

import pytest
import wntr
from days_in_opendss import Days, feeder_file

import wntr_voltage as wv
from wntr_voltage.result import result_of

LOW, HIGH = 0.85, 1.15
SMALL_TRANSFORMER = "New Transformer.small buses=[w lv] kvs=[12.47 0.48] kvas=[60 60] xhl=1.5\n"
STEADY = "Edit Loadshape.evening npts=1 mult=[0.25]\n"


def net1():
    return wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))


def solve(wn, path, bus="w", drive="fixed", **settings):
    """By default for one hour, in which pumping pays."""
    defaults = {"horizon": 3600, "energy_price_per_kwh": -0.1, "voltage_limits": (LOW, HIGH), "final_level": {"2": 31}}
    pumps = {"9": wv.PumpConnection(bus, drive=drive)}
    return wn.add_voltage_support(path, pumps, **defaults | settings).solve(policy="curtail")


def claiming(result, **settings):
    """The same schedule, as if it had been solved under other settings."""
    schedule = result._schedule
    return result_of(replace(schedule, settings=replace(schedule.settings, **settings)))


def scheduled_kw(result):
    return result.scheduled.pump_power_kw.at[0, "9"]


def transformer_loading(days):
    days.dss.Circuit.SetActiveElement("transformer.small")
    element = days.dss.CktElement
    return max(element.CurrentsMagAng()[:6:2]) / element.NormalAmps()


def test_the_source_errs_both_ways(tmp_path):
    path = feeder_file(tmp_path)
    result = solve(net1(), path, source_error_pu=0.01)
    voltages = []
    for source_pu in (1.02, 1.04):
        days = Days(path, "w", ["w.1"], minutes=5)
        days.dss.Vsources.PU(source_pu)
        voltages.append(days.hour(scheduled_kw(result)))
    margins = result.validate(0).margins["margin"]
    assert margins["voltage_low"] == pytest.approx(voltages[0].min() - LOW, abs=1e-4)
    assert margins["voltage_high"] == pytest.approx(HIGH - voltages[1].max(), abs=1e-4)


def test_the_worst_error_meets_the_peak_within_a_period(tmp_path):
    mill = (
        "New Loadshape.quarters npts=4 minterval=15 mult=[0.2 1 0.6 0.2]\n"
        "New Load.mill bus1=w kv=12.47 kw=900 vminpu=0.8 daily=quarters"
    )
    path = feeder_file(tmp_path, mill)
    result = solve(net1(), path, sigma=0.1)
    lowest = Days(path, "w", ["w.1"], minutes=15).hour(scheduled_kw(result), {"town": 1.1, "mill": 1.1}).min()
    assert result.validate(0).margins.at["voltage_low", "margin"] == pytest.approx(lowest - LOW, abs=1e-4)


def test_a_pump_at_a_fixed_speed_counts_at_its_least_and_its_most_power(tmp_path):
    wn = net1()
    wn.options.time.pattern_timestep = wn.options.time.hydraulic_timestep = 1800
    wn.get_pattern("1").multipliers = [0.2, 4.0]
    path = feeder_file(tmp_path, SMALL_TRANSFORMER + STEADY)
    result = solve(wn, path, "lv", monitor=["lv"], min_pressure=0)
    least_kw, most_kw = (case.pump_power_kw.at[0, "9"] for case in (result.lower, result.upper))
    highest, lowest = (Days(path, "lv", ["lv.1"]).hour(kw).item() for kw in (least_kw, most_kw))
    assert highest - lowest > 2e-4
    margins = result.validate(0).margins["margin"]
    assert margins["voltage_low"] == pytest.approx(lowest - LOW, abs=3e-5)
    assert margins["voltage_high"] == pytest.approx(HIGH - highest, abs=3e-5)


def test_live_controls_are_replayed_with_their_history(tmp_path):
    """The heavy first hour switches the capacitor in. It stays in for the light second, which alone would not."""
    capacitor = (
        "New Capacitor.c bus1=w kv=12.47 kvar=900 states=[0]\n"
        "New CapControl.c capacitor=c element=line.main terminal=2 type=voltage ptratio=60 on=118 off=130\n"
    )
    path = feeder_file(tmp_path, capacitor + "Edit Loadshape.evening npts=1 mult=[1]")
    result = solve(net1(), wv.read_feeder(path, load_shape=[1, 0.25]), horizon=7200, monitor=["w"])
    days, powers = Days(path, "w", ["w.1"]), result.scheduled.pump_power_kw["9"]
    highest = max(days.hour(kw, {"town": share}).item() for kw, share in zip(powers, (1, 0.25)))
    held = claiming(result, voltage_limits=(LOW, highest - 0.001))
    assert held.validate(0).passed
    live = claiming(held, feeder_controls="live").validate(0)
    assert not live.passed
    assert live.margins.at["voltage_high", "margin"] == pytest.approx(-0.001, abs=1e-4)


def test_a_slight_overload_fails(tmp_path):
    path = feeder_file(tmp_path, SMALL_TRANSFORMER + STEADY)
    result = solve(net1(), path, "lv")
    days = Days(path, "lv", ["lv.1"])
    days.hour(scheduled_kw(result))
    loading = transformer_loading(days)
    assert claiming(result, max_loading=loading + 0.005).validate(0).passed
    assert not claiming(result, max_loading=loading - 0.005).validate(0).passed


def test_the_pump_takes_up_an_export_that_would_overload_its_transformer(tmp_path):
    """Pumping is dear, so the pump draws only what keeps the rating when the generator gives its most."""
    path = feeder_file(tmp_path, SMALL_TRANSFORMER + STEADY + "New Generator.hydro bus1=lv kv=0.48 kw=110 pf=1")
    result = solve(net1(), path, "lv", "variable", energy_price_per_kwh=0.1, max_loading=1, sigma={"hydro": 0.05})
    days = Days(path, "lv", ["lv.1"])
    days.dss.Text.Command(f"Edit Generator.hydro kw={110 * 1.05}")
    days.hour(result.lower.pump_power_kw.at[0, "9"])
    assert 0.99 < transformer_loading(days) <= 1
    assert result.validate(0).passed
