"""no_worse under live controls, against today's pumping in plain OpenDSS."""

import json
import re

import numpy as np
import pytest
import wntr
from days_in_opendss import REGULATOR, Days, feeder_file

import wntr_voltage as wv
from wntr_voltage.solving import review

# The bound on today has the battery idle in the first two hours, where it really carries a third of the load.
BATTERY = """
Edit Line.main length=12
Edit Loadshape.evening npts=6 mult=[1 1 0.9 0.9 0.5 0.5]
New Loadshape.peak npts=6 interval=1 mult=[1 1 0 0 0 0]
New Storage.b bus1=w kv=12.47 kwrated=600 kwhrated=6000 dispmode=follow daily=peak
"""
# The bound on today has the tap at the bottom of its band while the pump runs, where it really is higher.
TAPS = REGULATOR + "Edit Line.main length=14\nEdit Loadshape.evening npts=6 mult=[0.96 0.96 0.96 1 1 0.96]"


def support_on(path, drive):
    """Today the pump runs for the first hour and a half. It is paid to run after that."""
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.get_node("2").init_level = 41.5
    settings = {"sigma": 0.04, "no_worse": True, "feeder_controls": "live", "horizon": 5 * 3600, "policy": "curtail"}
    settings |= {"final_level": {"2": 36}, "energy_price_per_kwh": [0.1, 0.1, -0.1, -0.1, -0.1]}
    return wn.add_voltage_support(path, {"9": wv.PumpConnection("w", drive=drive)}, **settings)


def lowest(path, kw_by_step, factor):
    """For a power in every 5 minutes."""
    days = Days(path, "w", ["w.1", "w.2", "w.3"], minutes=5)
    days.steps = 1
    return min(days.hour(kw, {"town": factor}).min() for kw in kw_by_step)


def todays_kw(tmp_path):
    wn = wntr.network.WaterNetworkModel(wntr.library.model_library.get_filepath("Net1"))
    wn.get_node("2").init_level = 41.5
    wn.options.time.duration, wn.options.time.report_timestep = 5 * 3600, 300
    run = wntr.sim.EpanetSimulator(wn).run_sim(str(tmp_path / "today"))
    return wntr.metrics.pump_power(run.link["flowrate"], run.node["head"], wn)["9"].to_numpy()[:-1] / 1000


def planned_kw(result):
    return result.scheduled.pump_power_kw["9"].to_numpy().repeat(12)


@pytest.mark.ci
@pytest.mark.parametrize(("more", "drive"), [(BATTERY, "fixed"), (TAPS, "variable")], ids=["battery", "taps"])
def test_the_plan_is_no_worse_than_today_really_is(more, drive, tmp_path):
    path, today = feeder_file(tmp_path, more), todays_kw(tmp_path)
    support = support_on(path, drive)
    result = support.solve()
    for factor in (0.96, 1, 1.04):
        assert 0.95 > lowest(path, planned_kw(result), factor) > lowest(path, today, factor) - 1e-4
    validation = result.validate(1)
    assert validation.passed and "WORSE" not in validation.summary()
    assert "Why voltage support costs" in result.summary() or drive == "variable"

    # Today's worst is that of the whole day, also where it lies before a new plan.
    later = support.solve(start=7200, tank_levels=result.scheduled.tank_level.loc[7200], warm_start=result)
    assert planned_kw(later) == pytest.approx(planned_kw(result)[24:], abs=2)


@pytest.mark.ci
def test_validation_fails_a_plan_that_only_keeps_the_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(review, "worsenings", lambda schedule: [])
    path = feeder_file(tmp_path, BATTERY)
    result = support_on(path, "fixed").solve()
    ours, today = (lowest(path, kw, 1.04) for kw in (planned_kw(result), todays_kw(tmp_path)))
    result.save(saved := tmp_path / "result.json")
    data = json.loads(saved.read_text())
    del data["operation"]["own_voltages"]
    (older := tmp_path / "older.json").write_text(json.dumps(data))

    for file in (saved, older):
        validation = wv.load_result(file).validate(0)
        failed = validation.margins.margin[~validation.margins.passed]
        assert failed.to_dict() == pytest.approx({"voltage_no_worse": ours - today}, abs=1e-4)
        said = re.search(r"WORSE than today.* reaches (\S+) pu .* reaches (\S+) pu", " ".join(validation.warnings))
        assert np.array(said.groups(), dtype=float) == pytest.approx([ours, today], abs=1e-4)


def test_a_tap_that_rests_lower_than_todays_is_told_with_both_voltages(tmp_path):
    """The load is flat. The tap comes down further before the plan's pump starts than under today's, and stays."""
    path = feeder_file(
        tmp_path, TAPS + "\nEdit Loadshape.evening npts=1 mult=[0.80]\nEdit Transformer.reg wdg=2 tap=1.1"
    )
    result = support_on(path, "fixed").solve()
    pairs = [
        [lowest(path, kw, factor) for kw in (planned_kw(result), todays_kw(tmp_path))] for factor in (0.96, 1, 1.04)
    ]
    ours, today = min(pairs, key=lambda pair: pair[0] - pair[1])
    validation = result.validate(0)
    said = re.search(r"WORSE than today.* reaches (\S+) pu .* reaches (\S+) pu", " ".join(validation.warnings))
    assert np.array(said.groups(), dtype=float) == pytest.approx([ours, today], abs=1e-4)
    assert validation.passed and ours < today - 1e-3
