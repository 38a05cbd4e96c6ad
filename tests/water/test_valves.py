"""Valves that follow a pump, that are scheduled, or that keep the own run's times."""

import itertools

import numpy as np
import pytest
from villages import BY_LEVEL, PRICES, Account, supported, village

import wntr_voltage as wv


def with_discharge_valve(kind="TCV 3", **changes):
    rows = {"junctions": {"head": "5 0"}, "pumps": {"lift": "source head HEAD duty"}}
    return village(**rows, valves={"gate": f"head out 200 {kind} 0"}, **changes)


def by_level(running, resting="CLOSED"):
    return f"{BY_LEVEL}\nLINK gate {running} IF NODE tower BELOW 2\nLINK gate {resting} IF NODE tower ABOVE 3.5"


BY_STATUS = "RULE 1\nIF PUMP lift STATUS IS OPEN\nTHEN VALVE gate SETTING IS 3\nELSE VALVE gate STATUS IS CLOSED"


@pytest.mark.quick(2)
@pytest.mark.parametrize(
    ("kind", "changes", "at_rest"),
    [
        ("TCV 3", {"controls": by_level(3)}, ("close", np.nan)),
        ("TCV 3", {"controls": by_level(3, 5000)}, ("set", 5000)),
        ("TCV 3", {"rules": BY_STATUS}, ("close", np.nan)),
        ("FCV 24", {"controls": by_level(24)}, ("close", np.nan)),
        ("PRV 40", {"controls": by_level(40)}, ("close", np.nan)),
    ],
)
def test_a_valve_follows_its_pump_with_its_setting(kind, changes, at_rest):
    result = supported(with_discharge_valve(kind, **changes)).solve()
    always_set = supported(with_discharge_valve(kind)).solve()
    assert Account(result).cost() == pytest.approx(always_set.cost, rel=2e-3) and result.validate(0).passed
    pump, valve = result.operations, result.link_operations
    assert list(valve.index) == list(pump.index) and set(valve["link"]) == {"gate"}
    setting = float(kind.split()[1]) / (1000 if "FCV" in kind else 1)
    for action, row in zip(pump["action"], valve.itertuples()):
        expected = at_rest if action == "stop" else ("set", setting)
        assert row.action == expected[0] and row.setting == pytest.approx(expected[1], nan_ok=True, rel=1e-4)


def with_cistern(controls="LINK inlet CLOSED IF NODE cistern ABOVE 2.4\nLINK inlet 150 IF NODE cistern BELOW 0.8"):
    """A valve fills a low tank from the village."""
    rows = {"junctions": {"farm": "0 4 day"}, "pipes": {"outlet": "cistern farm 200 150 120"}}
    rows |= {"tanks": {"cistern": "25 2 0.3 3 8 0"}, "valves": {"inlet": "green cistern 80 TCV 150 0"}}
    return village(f"{BY_LEVEL}\n{controls}", **rows)


def test_a_frozen_valve_is_named_and_nothing_is_called_proved():
    with pytest.raises(wv.InfeasibleError, match=r"Link inlet keeps the times .* name it in valves") as caught:
        supported(with_cistern()).solve()
    assert not caught.value.proven and "No schedule exists" not in str(caught.value)


def holds(account):
    ranges = {"tower": (40.5, 42.5), "cistern": (25.3, 27)}
    return all(account.head(t).min() > low + 1e-3 and account.head(t)[-1] >= end for t, (low, end) in ranges.items())


def test_a_scheduled_valve_reaches_brute_force():
    """In periods of two hours."""
    prices, best = np.repeat(PRICES[::2], 2), np.inf
    for bits in itertools.product((0, 1), repeat=8):
        orders = [("lift", ("CLOSED", "OPEN")[bit]) for bit in bits[:4]]
        orders += [("inlet", ("CLOSED", 150)[bit]) for bit in bits[4:]]
        controls = "\n".join(f"LINK {link} {order} AT TIME {2 * (k % 4)}" for k, (link, order) in enumerate(orders))
        if holds(account := Account(with_cistern("").replace(BY_LEVEL, controls))):
            best = min(best, account.cost(prices))
    result = supported(with_cistern(), valves=["inlet"], period=7200, energy_price_per_kwh=prices[::2]).solve()
    assert holds(Account(result)) and Account(result).cost(prices) == pytest.approx(best, rel=2e-3)


@pytest.mark.ci
@pytest.mark.quick(1)
@pytest.mark.parametrize("settings", [{}, {"demand_sigma": 0.05}, {"controls": "keep"}])
def test_a_scheduled_valve_validates_and_is_replanned(settings):
    support = supported(with_cistern(), "variable", valves=["inlet"], **settings)
    first = support.solve()
    later = support.solve(start=3 * 3600, warm_start=first)
    for result in (first, later):
        assert result.validate(4).passed and set(result.link_operations["setting"].dropna()) == {150}
    np.testing.assert_allclose(later.scheduled.tank_level.iloc[-1], first.scheduled.tank_level.iloc[-1], atol=0.05)


def test_a_scheduled_link_that_gains_nothing_stays_where_it_is():
    text = village(junctions={"stub": "8 0"}, pipes={"spur": "green stub 10 100 120"})
    assert supported(text, valves=["spur"]).solve().link_operations.empty


def test_too_many_valves_at_one_station_are_refused_by_name():
    pipes = {f"twin{k}": "out green 700 50 120" for k in range(7)}
    with pytest.raises(wv.InputError, match=r"twin0.*At most 6"):
        supported(village(pipes=pipes), valves=list(pipes)).solve()


def test_a_link_cannot_be_both_scheduled_and_interlocked():
    pumps = {"lift": wv.PumpConnection(None, interlocks={"gate": "open"})}
    with pytest.raises(wv.InputError, match="'gate' is in valves and in the interlocks"):
        supported(with_discharge_valve(), pumps=pumps, valves=["gate"]).solve()
