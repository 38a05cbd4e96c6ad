"""Premises that EPANET has and WNTR lacks mean what they mean to EPANET, from reading to the exported schedule."""

import pickle

import numpy as np
import pytest
import wntr
from epanet_oracle import Refused, assert_same_run, run
from inp_samples import rule, save, town
from wntr.epanet.io import _EpanetRule

import wntr_voltage as wv
from wntr_voltage.io.inp.plausibility import check_plausible
from wntr_voltage.io.inp.writer import plain_inp

# The town draws 24 L/s times these, so more than 30 in the hours 2, 3 and 6.
DAY = "[PATTERNS]\n1 0.5 1 1.5 1.6 1 0.6 1.4 0.8\n"
PEAK_HOURS = [2, 3, 6]
SHUT_P3 = "THEN PIPE P3 STATUS IS CLOSED\nELSE PIPE P3 STATUS IS OPEN"
SMALL_TANK = ("30 5 0 20 25", "30 5 0 6 15")
FILES = {
    "system demand": town(DAY + rule("SYSTEM DEMAND > 30")),
    "in other units": town(DAY + rule("system demand below 30"), "Units LPS", "Units CMH"),
    "among others": town(DAY + rule("SYSTEM TIME > 3\nAND SYSTEM DEMAND >= 30\nOR TANK T1 LEVEL < 1")),
    "level is": town(DAY + rule("TANK T1 LEVEL = 6", SHUT_P3), *SMALL_TANK),
    "head is not": town(DAY + rule("NODE T1 HEAD NOT 36", SHUT_P3), *SMALL_TANK),
    "fill time": town(DAY + rule("TANK T1 FILLTIME < 60", SHUT_P3)),
    "drain time": town(DAY + rule("TANK T1 DRAINTIME < 20", SHUT_P3) + "[STATUS]\nPU Closed"),
    "status as a setting": town(rule("PUMP PU SETTING IS CLOSED", SHUT_P3) + "[CONTROLS]\nLINK PU CLOSED AT TIME 3"),
}


def is_open(found, link):
    return np.abs(found.flow[:, found.links.index(link)]) > 1e-6


def open_at_half_past(found, link):
    """The hours in the middle of which the link carries water."""
    rows = np.searchsorted(found.times, np.arange(8) * 3600 + 1800, side="right") - 1
    return np.flatnonzero(is_open(found, link)[rows]).tolist()


@pytest.mark.parametrize("name", FILES)
def test_every_copy_runs_as_the_original(name, tmp_path):
    original = run(FILES[name])
    switched = "P3" if "PIPE P3" in FILES[name] else "PU"
    assert set(is_open(original, switched)[1:]) == {True, False}
    wn = wv.read_inpfile(save(tmp_path, FILES[name]))
    copies = [plain_inp(wn), plain_inp(wn, "GPM"), plain_inp(pickle.loads(pickle.dumps(wn)))]
    copies.append(plain_inp(wntr.network.from_dict(wn.to_dict())))
    for units in ("LPS", "GPM"):
        wntr.network.write_inpfile(wn, str(path := tmp_path / f"{units}.inp"), units=units)
        by_wntr = wntr.network.WaterNetworkModel(str(path))
        check_plausible(by_wntr)
        copies += [path, plain_inp(by_wntr)]
    for text in copies:
        found = run(text)
        assert found.times == pytest.approx(original.times, abs=2)
        found.times = original.times
        assert_same_run(original, found, head=2e-3, flow=1e-5)


@pytest.mark.parametrize("premise", ["PUMP PU POWER > 5", "SYSTEM DEMAND > 3 LPS", "JUNCTION J2 FILLTIME > 1"])
def test_what_epanet_refuses_is_refused(premise, tmp_path):
    with pytest.raises(Refused):
        run(town(rule(premise)))
    with pytest.raises(wv.InputError):
        wv.read_inpfile(save(tmp_path, town(rule(premise))))


def test_a_premise_that_wntr_dropped_before_the_plugin_was_imported_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(_EpanetRule, "generate_control", _EpanetRule.generate_control.__wrapped__)
    path = save(tmp_path, town(rule("SYSTEM DEMAND > 3\nAND SYSTEM TIME > 2")))
    with pytest.raises(wv.InputError, match=r"SYSTEM DEMAND.*wv\.read_inpfile"):
        check_plausible(wntr.network.WaterNetworkModel(str(path)))


def test_wntr_evaluates_system_demand_as_epanet_does(tmp_path):
    more = "Demand Multiplier 2\n[JUNCTIONS]\nwell 0 -9\n[PIPES]\nP4 well J2 10 200 100\n[TIMES]\nPattern Start 1:00\n"
    text = town(more + DAY + rule("SYSTEM DEMAND < 60", SHUT_P3))
    wn = wv.read_inpfile(save(tmp_path, text))
    hours = []
    for hour in range(8):
        wn.sim_time = 3600 * hour
        if not wn.get_control("r").condition.evaluate():
            hours.append(hour)
    assert hours == open_at_half_past(run(text), "P3") == [1, 2, 5]


@pytest.mark.parametrize(("level", "holds"), [(5.9995, True), (5.99, False)])
def test_wntr_evaluates_an_equal_level_within_a_millimetre(level, holds, tmp_path):
    for name, expected in (("level is", holds), ("head is not", not holds)):
        wn = wv.read_inpfile(save(tmp_path, FILES[name]))
        wn.get_node("T1").init_level = level
        assert wn.get_control("r").condition.evaluate() == expected


def with_peak_pump(folder):
    """A second pump runs while the demand is high."""
    actions = "THEN PUMP PEAK STATUS IS OPEN\nELSE PUMP PEAK STATUS IS CLOSED"
    text = town(DAY + "[PUMPS]\nPEAK R1 J1 HEAD C1\n[STATUS]\nPEAK Closed\n" + rule("SYSTEM DEMAND > 30", actions))
    return text, wv.read_inpfile(save(folder, text))


@pytest.mark.ci
@pytest.mark.parametrize("controls", ["timetable", "keep"])
def test_a_pump_that_is_not_scheduled_follows_its_rule_as_in_the_original(controls, tmp_path):
    text, wn = with_peak_pump(tmp_path)
    result = wn.add_voltage_support(None, ["PU"], controls=controls, min_pressure=5).solve()
    result.write_inpfile(path := tmp_path / "schedule.inp")
    original = run(text)
    assert open_at_half_past(run(path), "PEAK") == open_at_half_past(original, "PEAK") == PEAK_HOURS
    assert ("SYSTEM DEMAND > 30" in path.read_text()) == (controls == "keep")
    assert result.validate(2).passed
    pumps = [original.links.index(name) for name in wn.pump_name_list]
    kwh = original.power_kw[:-1, pumps].sum(axis=1) @ np.diff(original.times) / 3600
    assert result.comparison.at["energy_kwh", "own_controls"] == pytest.approx(kwh, rel=1e-4)


def test_a_kept_rule_on_system_demand_is_refused_beside_a_booster_tank(tmp_path):
    _, wn = with_peak_pump(tmp_path)
    wn.get_node("T1").formulation = "booster"
    with pytest.raises(wv.InputError, match=r"Rule 'r' tests SYSTEM DEMAND.*controls='timetable'"):
        wn.add_voltage_support(None, ["PU"], controls="keep").solve()
