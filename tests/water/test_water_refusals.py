"""What is refused by name, and whether a claim that no schedule exists is true."""

import itertools

import numpy as np
import pytest
from small_networks import Model, epanet
from solved import coupled, solve

import wntr_voltage as wv


def rising_pump(wn):
    wn.get_curve("head_P1").points[:] = [(0, 70), (0.03, 75), (0.05, 60), (0.08, 30)]


def falling_loss(wn):
    wn.get_curve("loss").points[:] = [(0, 0), (0.002, 5), (0.005, 3)]


def flat_volume(wn):
    wn.get_curve("volume_T1").points[:] = [(0, 0), (3, 300), (5, 300), (9, 900)]


def island(wn):
    wn.add_junction("here", 0.001)
    wn.add_junction("there", 0.001)
    wn.add_pipe("between", "here", "there")


def shut_in(wn):
    wn.add_junction("alone", 0.001)
    wn.add_pipe("to_alone", "J1", "alone", initial_status="CLOSED")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (rising_pump, "'head_P1' of pump 'P1'"),
        (falling_loss, "'loss' of valve 'V'"),
        (flat_volume, "'volume_T1' of tank 'T1'"),
        (island, "here, there are cut off"),
        (shut_in, "alone are cut off"),
        (lambda wn: wn.get_node("J2").add_leak(wn, 0.001), "leaks at J2; model them as emitters"),
    ],
)
def test_a_model_is_refused_by_name(spoil, words):
    wn = Model(1, 4, valve=("GPV", 0), tank="shaped").read()
    spoil(wn)
    with pytest.raises(wv.InputError, match=words):
        coupled(wn, ["P1"], 80).solve()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tank_margin": 4}, "no room in tank 'T1'"),
        ({"final_level": {"T1": 9}}, "above the top of tank 'T1'"),
        ({"final_level": {"T1": 7.5}, "tank_margin": 1}, "'T1' must end at 7.5 m, but tank_margin"),
        ({"final_level": {"T9": 1}}, "'T9'.*Did you mean 'T1'"),
        ({"min_pressure": {"J9": 1}}, "junction in min_pressure 'J9'"),
        ({"max_pressure": {"J2": 10}}, "junction 'J2' max_pressure, 10 m, is below"),
        ({"energy_price_per_kwh": [0.1, 0.2]}, "2 values, but the horizon has 4 periods"),
        ({"reserve_price_per_kwh": {"P9": 0.1}}, "pump in reserve_price_per_kwh 'P9'"),
    ],
)
def test_a_setting_is_refused_by_name(settings, words):
    with pytest.raises(wv.InputError, match=words):
        solve(Model(1, 4), **settings)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_step_that_overshoots_proves_nothing(seed):
    def build(step):
        model = Model(seed, 3, step=step).add("TANKS", "T3", 62, 1.5 + 0.3 * seed, 0.5, 12, 5, 0)
        return model.add("PIPES", "twin", "T3", "J3", 100, 300, 110)

    fine = epanet.run(str(build(60)), 2.2)
    reached = fine.head[-1, fine.nodes.index("T3")] - 62
    try:
        last = solve(build(3600), room_kw=500, final_level={"T1": 1, "T3": reached - 0.1}).scheduled.tank_level.iloc[-1]
    except wv.InfeasibleError as error:
        assert not error.proven
    else:
        assert last["T3"] >= reached - 0.101


def best_by_brute_force(build, pumps, hours):
    """The highest last level of T1, and the highest least pressure at J4, over a grid of speeds in each hour."""
    found = []
    for speeds in itertools.product((0, 0.85, 1), repeat=len(pumps) * hours):
        model = build()
        for (pump, hour), speed in zip(itertools.product(pumps, range(hours)), speeds):
            model.add("CONTROLS", "LINK", pump, speed, "AT TIME", hour)
        run = epanet.run(str(model), 2.2)
        found.append([run.head[-1, run.nodes.index("T1")], run.head[:, run.nodes.index("J4")].min()])
    wn = build().read()
    return np.max(found, axis=0) - [wn.get_node(name).elevation for name in ("T1", "J4")]


@pytest.mark.quick(1)
@pytest.mark.parametrize(
    "features", [{}, {"booster": True}, {"booster": True, "suction": True, "tank": "shaped"}], ids=str
)
def test_what_brute_force_reaches_is_never_proven_out_of_reach(features):
    def build():
        return Model(4, 2, **features)

    level, pressure = best_by_brute_force(build, build().read().pump_name_list, 2)
    for kind, name, best in (("final_level", "T1", level), ("min_pressure", "J4", pressure)):
        floor = {"final_level": {"T1": 1, "T2": 1} if build().booster else {"T1": 1}, "min_pressure": {}}

        def attempt(value):
            return solve(build(), room_kw=500, **floor | {kind: floor[kind] | {name: value}})  # noqa: B023

        assert attempt(best - 0.02).validate(0).passed
        with pytest.raises(wv.InfeasibleError, match=name) as caught:
            attempt(best + (0.1 if kind == "final_level" else 3))
        assert caught.value.proven
