"""A pump that would pass no water is stopped: in the plan, the export and the sheet."""

import numpy as np
import pytest
from solved import exported
from villages import Account, supported, warned, with_rising_main

import wntr_voltage as wv

# Pumping is paid for, so the tower fills.
PAID = {"energy_price_per_kwh": [-0.1] * 3 + [0.2] * 5}


def seconds_idle(result):
    """In EPANET 2.2, while the export has the pump on."""
    account, on = Account(result), {}
    for line in exported(result).splitlines():
        match line.split():
            case ["lift", order]:
                on[0] = order != "CLOSED"
            case ["LINK", "lift", order, "AT", "TIME", time]:
                on[int(3600 * wv.io.inp.units.to_hours(time))] = order != "CLOSED"
    running = np.array([on[max(time for time in on if time <= now)] for now in account.run.times])
    return account.seconds @ (running & (account.flow("lift") < 1e-5))


def test_it_stops_when_its_tank_is_full(tmp_path):
    result = supported(with_rising_main(), **PAID).solve()
    account, rows = Account(result), result.operations
    assert account.head("tower").max() == pytest.approx(43.6, abs=2e-3)
    assert seconds_idle(result) == 0 and not warned(result, "no flow") and not warned(result, "off the plan")
    changes = np.flatnonzero(np.diff(account.flow("lift") > 1e-5, prepend=False)[:-1])
    assert [account.run.times[k] for k in changes] == list(rows.index) and (rows.index % 3600).any()
    np.testing.assert_allclose(rows["flow"], account.flow("lift")[changes], atol=1e-3)
    np.testing.assert_allclose(rows["level_tower"], account.head("tower")[changes] - 40, atol=0.01)
    assert result.comparison.at["starts", "schedule"] == (rows["action"] == "start").sum()
    result.save(tmp_path / "result.json")
    assert wv.load_result(tmp_path / "result.json").operations.equals(rows)


@pytest.mark.parametrize("limit", [{"max_starts": 1}, {"min_rest": 7200}])
def test_no_stop_breaks_a_limit_on_switching(limit):
    pumps = {"lift": wv.PumpConnection(None, drive="fixed", **limit)}
    result = supported(with_rising_main(), pumps=pumps, **PAID).solve()
    rows = result.operations
    rests = np.diff(rows.index)[(rows["action"] == "start").iloc[1:]]
    assert len(rests) <= limit.get("max_starts", 9) and (rests >= limit.get("min_rest", 0)).all()
    assert bool(warned(result, "no flow")) == (seconds_idle(result) > 60)


@pytest.mark.ci
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_under_demand_errors_the_plan_keeps_clear_of_a_full_tank(drive):
    result = supported(with_rising_main(), drive, demand_sigma=0.05).solve()
    assert seconds_idle(result) == 0 and not (result.operations.index % 3600).any()
