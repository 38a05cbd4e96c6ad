"""Prices and limits on the water of reservoirs, measured in EPANET 2.2."""

import pytest
from villages import Account, supported, warned, with_neighbour

import wntr_voltage as wv

each_drive = pytest.mark.parametrize("drive", ["fixed", "variable"])
LOW_END = {"final_level": {"tower": 1.5}}


def test_free_water_is_taken_and_that_stands_beside_the_saving():
    result = supported(with_neighbour(), **LOW_END).solve()
    plan, own = Account(result), Account(with_neighbour())
    assert plan.m3("link") > 200 > 10 * own.m3("link")
    (warning,) = warned(result, f"takes {plan.m3('link'):,.0f} m3 from reservoir neighbour")
    beside_the_saving = " ".join(result.summary().split()).split("Against the model's")[1].split(" Pumps Pump")[0]
    assert warning in beside_the_saving and warning in result.to_html()
    expected = {"supplied_m3": plan.m3("link"), "cost": 0, "own_supplied_m3": own.m3("link"), "own_cost": 0}
    assert result.sources.loc["neighbour"].to_dict() == pytest.approx(expected, abs=0.5)


@pytest.mark.ci
@each_drive
def test_a_price_is_heeded_and_billed(drive):
    result = supported(
        with_neighbour(), drive, water_price_per_m3={"neighbour": 0.5, "source": 0.02}, **LOW_END
    ).solve()
    for account, cost, column in (
        (Account(result), result.cost, "cost"),
        (Account(with_neighbour()), result.comparison.at["cost", "own_controls"], "own_cost"),
    ):
        water = 0.5 * account.m3("link") + 0.02 * account.m3("lift")
        assert cost == pytest.approx(account.cost() + water, rel=3e-3)
        assert result.sources[column].sum() == pytest.approx(water, rel=3e-3)
    assert Account(result).m3("link") < 10 and "+ water" in result.summary()


@pytest.mark.quick(2)
@each_drive
@pytest.mark.parametrize(
    ("reservoir", "limit"), [("neighbour", (None, 80)), ("neighbour", (0, 0)), ("source", (300, 400))]
)
def test_a_limit_is_kept(drive, reservoir, limit):
    result = supported(with_neighbour(), drive, source_limits={reservoir: limit}, **LOW_END).solve()
    m3 = Account(result).m3({"neighbour": "link", "source": "lift"}[reservoir])
    assert (limit[0] or 0) - 0.1 <= m3 <= limit[1] + 0.1 and result.validate(0).passed


def test_today_keeps_each_share_within_5_points():
    result = supported(with_neighbour(), "variable", source_limits="today", **LOW_END).solve()
    plan, own = (one.m3("link") / (one.m3("link") + one.m3("lift")) for one in map(Account, (result, with_neighbour())))
    assert 0.03 < plan - own <= 0.0501 and not warned(result, "neighbour")


@pytest.mark.ci
def test_a_replan_counts_what_has_been_supplied(tmp_path):
    support = supported(with_neighbour(), "variable", source_limits={"neighbour": (None, 80)})
    support.energy_price_per_kwh = [0.3] * 5 + [0.05] * 3
    support.solve().save(tmp_path / "first.json")
    first = wv.load_result(tmp_path / "first.json")
    account = Account(first)
    before = (account.seconds * account.flow("link"))[[time < 4 * 3600 for time in account.run.times]].sum()
    later = support.solve(start=4 * 3600, tank_levels={"tower": 2.0}, warm_start=first)
    assert before > 20 and before + Account(later).m3("link") < 80.1


def test_a_limit_that_cannot_be_met_is_named():
    with pytest.raises(wv.InfeasibleError, match=r"the most supply of reservoir source .* m3: widen source_limits"):
        supported(with_neighbour(), source_limits={"source": (None, 10)}).solve()


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize("head_loss", ["exact", "convex"])
def test_the_papers_program_pays_for_water_and_keeps_a_least_supply(head_loss, solver):
    support = wv.examples.paper_case(0.0, 2).voltage_support
    support.voltage_limits = 0.8, 1.2
    usual = support.solve(head_loss, "lin3distflow").sources.at["9", "supplied_m3"]
    support.water_price_per_m3, support.source_limits = 0.1, {"9": (1.05 * usual, None)}
    result = support.solve(head_loss, "lin3distflow", solver=solver)
    assert result.sources.at["9", "supplied_m3"] == pytest.approx(1.05 * usual, rel=1e-3)
    assert result.cost == pytest.approx(result.energy_cost + 0.105 * usual, rel=1e-3)
