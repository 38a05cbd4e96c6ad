"""Each of the paper's assumptions is refused by name, and IPOPT agrees with the search for floating tanks."""

from dataclasses import replace

import pytest
from paper_variants import LINEAR, Model, coupled, net1, variant
from wntr.network import LinkStatus
from wntr.network.controls import Control, ControlAction, SimTimeCondition

import wntr_voltage as wv


def connected(**options):
    return lambda wn: wn.voltage_support.connect("9", replace(wn.voltage_support.pumps["9"], **options))


def switched(wn):
    closes = ControlAction(wn.get_link("122"), "status", LinkStatus.Closed)
    wn.add_control("closes", Control(SimTimeCondition(wn, "=", 3600), closes))


def shut_off(wn):
    wn.get_link("130").initial_status = "CLOSED"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda wn: setattr(wn.voltage_support, "demand_sigma", 0.04), "demand_sigma needs a floating tank"),
        (lambda wn: wn.add_pipe("one_way", "11", "22", check_valve=True), "Assumption 1.*check valve one_way"),
        (lambda wn: wn.add_valve("v", "11", "22", 0.2, "PRV", 0, 30), "Assumption 1.*PRV v"),
        (lambda wn: setattr(wn.get_node("22"), "emitter_coefficient", 1e-4), "the emitter at 22"),
        (lambda wn: setattr(wn.options.hydraulic, "demand_model", "PDA"), "pressure-driven demand"),
        (lambda wn: wn.add_pump("lift", "11", "22", "HEAD", "line"), "straight from a reservoir, unlike lift"),
        (lambda wn: wn.add_pump("even", "9", "10", "POWER", 1e4), "Assumption 1.*that of even is constant"),
        (switched, "controls switch 122"),
        (shut_off, "No reservoir sets the heads around tank '3'"),
        (connected(drive="fixed"), "pump 9 cannot be switched"),
        (connected(power_law=None, flow_range=(0.18, 0.25)), "pump '9' does not rise with flow"),
    ],
)
def test_an_assumption_is_refused_by_name(spoil, words):
    wn = variant(0.02, 2)
    spoil(wn)
    with pytest.raises(wv.InputError, match=words):
        wn.voltage_support.solve(**LINEAR)


def test_floating_tanks_have_no_convex_form():
    with pytest.raises(wv.InputError, match="head_loss='convex'"):
        coupled(net1(), ["9"], 200).solve("convex")


def short_net1():
    wn = net1()
    wn.options.time.duration = 8 * 3600
    return coupled(wn, ["9"], 100, final_level={"2": 34})


def with_booster(**features):
    return coupled(Model(3, 4, booster=True, **features).read(), ["P1", "P2"], 50, final_level={"T1": 3.5, "T2": 4})


@pytest.mark.ci
@pytest.mark.quick(1)
@pytest.mark.parametrize(
    "build", [short_net1, with_booster, lambda: with_booster(tank="shaped", suction=True, curve="three", closed=True)]
)
def test_ipopt_agrees_with_the_search(build):
    support = build()
    search, ipopt = (support.solve(solver=solver, **LINEAR) for solver in ("auto", "ipopt"))
    size = 0.15 * search.scheduled.pump_power_kw.to_numpy().sum()
    assert ipopt.cost == pytest.approx(search.cost, abs=2e-3 * size)
    assert ipopt.reserve_down_kw.to_numpy().max() > 1 and ipopt.validate(10).passed


def test_ipopt_refuses_what_it_cannot_model():
    with pytest.raises(wv.InputError, match=r"solver='ipopt'.*check valve along"):
        with_booster(check_valves=True).solve(solver="ipopt", **LINEAR)


def test_a_pump_that_may_not_start_is_refused_with_the_papers_tanks():
    wn = wv.examples.paper_case(0, 1)
    wn.get_link("9").initial_status = "Closed"
    wn.voltage_support.connect("9", wn.voltage_support.pumps["9"], max_starts=0)
    with pytest.raises(wv.InputError, match="max_starts or min_rest"):
        wn.voltage_support.solve(**LINEAR)
