"""What the search owes to its seeds, to the day so far and to demand errors, each against a plain run of EPANET."""

from dataclasses import replace

import numpy as np
import pytest
import wntr
from stations_cases import hourly_kw, kw_in_epanet, starts_in, station, supported
from wntr.network import LinkStatus
from wntr.network.controls import Control, ControlAction, SimTimeCondition, ValueCondition

import wntr_voltage as wv
from wntr_voltage.solvers.floating.stage import Stage
from wntr_voltage.solving.review import Review


def run_by_the_clock(wn, *runs):
    """Controls that run pump p0 for each (from, to), in hours."""
    for run in runs:
        for hour, status in zip(run, (LinkStatus.Open, LinkStatus.Closed)):
            action = ControlAction(wn.get_link("p0"), "status", status)
            wn.add_control(f"at {hour}", Control(SimTimeCondition(wn, "=", 3600 * hour), action))


def own_kw(wn, tmp_path):
    wntr.network.write_inpfile(wn, tmp_path / "own.inp")
    return hourly_kw(tmp_path / "own.inp", range(int(wn.options.time.duration) // 3600), wn.pump_name_list)


def test_a_plan_that_its_review_makes_dearer_does_not_replace_the_incumbent(monkeypatch, tmp_path):
    wn, prices = station(0, 1, 8)
    run_by_the_clock(wn, (2, 4))
    own_cost, settled, costs = prices @ own_kw(wn, tmp_path)[:, 0], Review.settled, []

    def dearer_after_the_first(review, candidate):
        schedule = settled(review, candidate)
        costs.append(schedule.cost)
        return schedule if len(costs) == 1 else replace(schedule, cost=1.01 * own_cost)

    monkeypatch.setattr(Review, "settled", dearer_after_the_first)
    result = supported(wn, prices, settings={"no_worse": True}).solve()
    assert min(costs) < 0.99 * own_cost
    assert result.cost == pytest.approx(own_cost, rel=1e-3)
    assert prices @ kw_in_epanet(result)[:, 0] == pytest.approx(own_cost, rel=1e-3)


def test_a_seed_that_waited_is_the_answer_if_the_stages_find_none(monkeypatch, tmp_path):
    """It waits because its tank fills while controls are kept."""
    wn, prices = station(0, 1, 6)
    wn.get_link("p0").initial_status = LinkStatus.Open
    pipe, tank = wn.get_link(wn.pipe_name_list[-1]), wn.get_node(wn.tank_name_list[0])
    when_low = ValueCondition(tank, "level", "<", tank.min_level + 0.01)
    wn.add_control("kept", Control(when_low, ControlAction(pipe, "status", LinkStatus.Open)))
    kw, next_plan, told = own_kw(wn, tmp_path), Stage.next_plan, []

    def fruitless(stage, merit):
        next_plan(stage, merit)
        told.append("a pass")

    monkeypatch.setattr(Stage, "next_plan", fruitless)
    result = supported(wn, prices, settings={"controls": "keep", "tank_margin": 0}).solve(progress=told.append)
    order = [text[:6] for text in told if text.startswith(("a pass", "best cost"))]
    assert order[:2] == ["a pass", "best c"]
    assert result.cost == pytest.approx(prices @ kw[:, 0], rel=2e-3)


def test_the_rest_of_a_warm_start_is_the_first_incumbent_at_the_new_prices():
    wn, prices = station(0, 1, 10)
    earlier, reversed_prices, told = supported(wn, prices).solve(), prices[::-1], []
    unchanged = reversed_prices[2:] @ kw_in_epanet(earlier)[2:, 0]
    later = supported(wn, reversed_prices).solve(start=2 * 3600, warm_start=earlier, progress=told.append)
    first = next(float(text.split()[-1]) for text in told if text.startswith("best cost"))
    assert first == pytest.approx(unchanged, abs=0.02)
    assert later.cost < 0.95 * unchanged


@pytest.mark.parametrize("max_starts", [2, 3])
def test_without_a_warm_start_the_starts_of_the_own_run_so_far_count(tmp_path, max_starts):
    wn, _ = station(1, 1, 10)
    run_by_the_clock(wn, (1, 3), (6, 9))
    morning = own_kw(wn, tmp_path)[:4]
    later = supported(wn, [0.3, 0.05] * 5, max_starts=max_starts).solve(start=4 * 3600)
    assert starts_in(morning) == 1
    assert starts_in(np.vstack([morning, kw_in_epanet(later)])) == max_starts


def test_the_own_runs_starts_are_counted_and_priced_as_in_epanet(tmp_path):
    wn, prices = station(0, 1, 10)
    run_by_the_clock(wn, (1, 3), (5, 6), (8, 11))
    kw = own_kw(wn, tmp_path)
    own = supported(wn, prices, start_cost=2.5).solve().comparison["own_controls"]
    assert own["starts"] == starts_in(kw).sum() == 3
    assert own["cost"] == pytest.approx(prices @ kw[:, 0] + 2.5 * 3, rel=1e-3)


def test_a_level_that_only_the_most_demand_puts_beyond_reach_is_proven_so(tmp_path):
    wn, prices = station(0, 1, 8)
    wn.get_link("p0").initial_status = LinkStatus.Open
    wn.get_node("tower").max_level = 10
    usual, sigma, floor = 2.6, 0.2, 1.8

    def lowest_level_flat_out(multiplier):
        wn.options.hydraulic.demand_multiplier = multiplier
        return wntr.sim.EpanetSimulator(wn).run_sim(f"{tmp_path}/run").node["pressure"]["tower"].min()

    at_most_demand, on_forecast = lowest_level_flat_out(usual * (1 + sigma)), lowest_level_flat_out(usual)
    assert 0 < at_most_demand < floor - 0.1 and on_forecast > floor + 0.1
    settings = {"tank_margin": floor, "final_level": {"tower": floor}}
    assert supported(wn, prices, settings=settings).solve().validate(0).passed
    with pytest.raises(wv.InfeasibleError, match=r"(?s)No schedule exists.*tank tower") as caught:
        supported(wn, prices, settings={**settings, "demand_sigma": sigma}).solve()
    assert caught.value.proven
