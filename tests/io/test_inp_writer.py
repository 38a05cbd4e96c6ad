"""plain_inp, judged by EPANET's run of the original file or by WNTR's own simulator."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import wntr
from epanet_oracle import assert_same_run, run
from inp_samples import TOWN, rule, save, town
from wntr.network.controls import (
    AndCondition,
    Control,
    ControlAction,
    OrCondition,
    Rule,
    SimTimeCondition,
    TimeOfDayCondition,
    ValueCondition,
)

import wntr_voltage as wv
from wntr_voltage.io.inp.units import SI_FLOWS, US_FLOWS
from wntr_voltage.io.inp.writer import plain_inp

pytestmark = pytest.mark.filterwarnings("ignore:Changing the headloss", "ignore:Not all curves")

RICH = town(
    "Headloss D-W\nViscosity 1.3e-6\nEmitter Exponent 0.8\nDemand Model PDA\nRequired Pressure 35.123\n"
    "[EMITTERS]\nJ2 0.4\n[PATTERNS]\n1 0.0000004 0.0000012\n[DEMANDS]\nJ2 1e7\n[CURVES]\nVC 0 0\nVC 20 9000\n"
    "[VALVES]\nV3 J1 J2 100 FCV 2\n[CONTROLS]\nLINK V1 9 AT TIME 2\nLINK V3 3 AT TIME 3\n"
    + rule("SYSTEM TIME > 5\nAND JUNCTION J2 PRESSURE > 30\nAND LINK P1 FLOW > 20", "THEN PUMP PU SETTING IS 0.9"),
    *("120", "0.1", "110", "0.2", " 100 0", " 0.3 0", "25 0", "25 0 VC"),
)


def by_wntr(folder, text=TOWN):
    return wntr.network.WaterNetworkModel(str(save(folder, text)))


def pump_flow(wn):
    result = run(plain_inp(wn))
    return dict(zip(result.times, result.flow[:, result.links.index("PU")]))


def switch(wn, status):
    return ControlAction(wn.get_link("PU"), "status", status)


@pytest.mark.parametrize("units", US_FLOWS + SI_FLOWS)
def test_every_unit_gives_the_same_run(units, tmp_path):
    text = plain_inp(by_wntr(tmp_path, RICH), units)
    assert f"UNITS {units}\n" in text
    for version in (2.2, 2.3):
        assert_same_run(run(RICH, 2.2), run(text, version), head=2e-3, flow=1e-5)


def test_emitters_of_a_us_model_in_si_units(tmp_path):
    text = town("Units GPM\nEmitter Exponent 1.1\n[EMITTERS]\nJ2 0.8")
    assert_same_run(run(text), run(plain_inp(by_wntr(tmp_path, text), "LPS")), head=1e-3, flow=1e-6)


def test_units_are_the_models_own_unless_the_versions_would_differ(tmp_path):
    assert "UNITS LPS" in plain_inp(by_wntr(tmp_path))
    assert "UNITS GPM" in plain_inp(by_wntr(tmp_path, town("", "HEAD C1", "POWER 20")))
    assert "UNITS GPM" in plain_inp(by_wntr(tmp_path, town("Specific Gravity 1.1")))
    with pytest.raises(wv.InputError, match="units is 'SI'"):
        plain_inp(by_wntr(tmp_path), "SI")


@pytest.mark.parametrize("kind", [SimTimeCondition, TimeOfDayCondition])
def test_controls_fire_on_the_second(kind, tmp_path):
    wn = by_wntr(tmp_path)
    times = sorted({3900, 8400, *random.Random(1).sample(range(1, 8 * 3600), 300)})
    for k, time in enumerate(times):
        wn.add_control(f"c{k}", Control(kind(wn, "=", time), switch(wn, k % 2)))
    for version in (2.2, 2.3):
        assert set(times) <= set(run(plain_inp(wn), version).times)
    again = by_wntr(tmp_path, plain_inp(wn))
    assert [control._condition._threshold for _, control in again.controls()] == times


def test_nested_conditions_keep_their_logic(tmp_path):
    wn = by_wntr(tmp_path)

    def between(start, end):
        return AndCondition(SimTimeCondition(wn, ">=", start * 3600), SimTimeCondition(wn, "<", end * 3600))

    wn.add_control("two spans", Rule(OrCondition(between(1, 2), between(5, 7)), [switch(wn, 0)], [switch(wn, 1)]))
    assert [time // 3600 for time, flow in pump_flow(wn).items() if flow < 1e-6] == [1, 5, 6]


def test_controls_that_wntr_would_write_wrongly(tmp_path):
    wn = by_wntr(tmp_path)
    wn.add_control("head", Control(ValueCondition(wn.get_node("T1"), "head", ">", 35.6), switch(wn, 0)))
    wn.add_control("flow", Control(ValueCondition(wn.get_link("P2"), "flow", ">", 1.0), switch(wn, 0)))
    wn.add_control("again", Control(SimTimeCondition(wn, "=", 9000, repeat=7200), switch(wn, 1)))
    controls = "[CONTROLS]\nLINK PU CLOSED IF NODE T1 ABOVE 5.6\n"
    controls += "".join(f"LINK PU OPEN AT TIME {hours}\n" for hours in (2.5, 4.5, 6.5))
    assert_same_run(
        run(town(controls + rule("LINK P2 FLOW > 1000", "THEN PUMP PU STATUS IS CLOSED"))), run(plain_inp(wn))
    )
    assert "IF PIPE P2 FLOW > 1000" in plain_inp(wn)


def test_patterns_mean_what_they_mean_to_wntr(tmp_path):
    wn = by_wntr(tmp_path)
    wn.add_pattern("1", [3.0, 0.5])
    wn.add_pattern("once", wntr.network.Pattern("once", [1.0, 2.0], wrap=False))
    wn.get_node("J2").demand_timeseries_list[0].pattern_name = None
    wn.get_node("J3").demand_timeseries_list[0].pattern_name = "once"
    theirs = wntr.sim.WNTRSimulator(pickle.loads(pickle.dumps(wn))).run_sim().link["flowrate"]
    ours = run(plain_inp(wn))
    np.testing.assert_allclose(ours.flow, theirs[ours.links], atol=1e-4)


def test_what_epanet_cannot_run_is_refused_by_name(tmp_path):
    wn = by_wntr(tmp_path)
    wn.get_node("J2").add_leak(wn, area=0.01, start_time=3600)
    with pytest.raises(wv.InputError, match="leak_status of 'J2'"):
        plain_inp(wn)
    wn = by_wntr(tmp_path, town("Demand Model PDA"))
    wn.get_node("J3").required_pressure = 30.0
    with pytest.raises(wv.InputError, match="'J3' has its own required_pressure"):
        plain_inp(wn)


def test_it_has_no_side_effects_and_no_metadata(tmp_path, monkeypatch):
    wn = by_wntr(tmp_path, RICH)
    wn.get_node("T1").formulation = "valve"
    wn.add_control("unnamed", Rule(SimTimeCondition(wn, ">", 3600), [switch(wn, 1)]))
    monkeypatch.chdir(tmp_path)
    before = pickle.dumps(wn)
    with ThreadPoolExecutor(4) as pool:
        (text,) = set(pool.map(plain_inp, [wn] * 16))
    assert pickle.dumps(wn) == before
    assert [path.name for path in tmp_path.iterdir()] == ["model.inp"]
    assert not any(part in text for part in ("wntr_voltage", "model.inp", "\r"))


def test_quality_prices_and_the_map_are_kept(tmp_path):
    text = town(
        "Quality Cl ug/L\n[QUALITY]\nJ1 J2 40\n[SOURCES]\nR1 MASS 12\n[REACTIONS]\nWall P1 -0.00003\nOrder Wall 0\n"
        "Tank T1 -0.2\n[MIXING]\nT1 2COMP 0.3\n[ENERGY]\nGlobal Price 0.123456\n[TAGS]\nLINK P1 old\n"
        '[COORDINATES]\nJ1 512345.678 4123456.789\n[VERTICES]\nP1 1.5 2.5\n[LABELS]\n1 2 "Hill top" T1\n'
        "[REPORT]\nEnergy Yes\nNodes J1 J2\n[DEMANDS]\nJ2 3 ;homes"
    )
    written = plain_inp(wv.read_inpfile(save(tmp_path, text)))
    rows = {" ".join(line.split()).removesuffix(".0") for line in written.splitlines()}
    assert rows >= {"QUALITY Cl ug/L", "J1 40", "J2 40", "R1 MASS 12", "WALL P1 -3e-05", "TANK T1 -0.2", "T1 2COMP 0.3"}
    assert rows >= {"GLOBAL PRICE 0.123456", "LINK P1 old", "J1 512345.678 4123456.789", "P1 1.5 2.5", "J2 3 ;homes"}
    assert rows >= {'1 2 "Hill top" T1', "ENERGY YES", "NODES J1 J2", "A pump, a tank and two customers"}
