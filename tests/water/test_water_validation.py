"""Each kind of water margin fails when a result is tampered with."""

from dataclasses import replace

import numpy as np
import pytest
from small_networks import Model
from solved import solve

import wntr_voltage as wv
from wntr_voltage.epanet.text import InpText
from wntr_voltage.result import result_of
from wntr_voltage.validation import replay
from wntr_voltage.validation.water import WaterCheck


@pytest.fixture(scope="module")
def result():
    return solve(Model(3, 4), {"P1": {"flow_range": (0.001, 0.2)}}, max_pressure=90)


def failed(result):
    validation = result.validate(4)
    kinds = set(validation.margins.query("not passed").index)
    assert validation.passed == all(kind.startswith("ac_") for kind in kinds)
    return {kind for kind in kinds if not kind.startswith("ac_")}


def operated(result, **changes):
    return result_of(replace(result._schedule, operation=replace(result._schedule.operation, **changes)))


def shifted(result, case, table, by):
    tables = getattr(result, case)
    values = getattr(tables, table).copy()
    values.iloc[1:] += by
    return replace(result, **{case: replace(tables, **{table: values})})


def test_the_result_itself_passes(result):
    assert failed(result) == set()


@pytest.mark.parametrize(
    ("limit", "kind"),
    [
        ("min_pressure", "pressure_low"),
        ("max_pressure", "pressure_high"),
        ("min_level", "tank_low"),
        ("max_level", "tank_high"),
        ("final_level", "final_level"),
    ],
)
def test_a_limit_just_inside_the_bounds_fails(result, limit, kind):
    inside = {
        "min_pressure": result.lower.pressure.min() + 0.05,
        "max_pressure": result.upper.pressure.max() - 0.05,
        "min_level": result.lower.tank_level.iloc[1:].min() + 0.01,
        "max_level": result.upper.tank_level.iloc[1:].max() - 0.01,
        "final_level": result.scheduled.tank_level.iloc[-1] + 0.01,
    }
    limits = replace(result._schedule.operation.limits, **{limit: inside[limit].to_numpy()})
    assert failed(operated(result, limits=limits)) == {kind}


@pytest.mark.parametrize(
    ("case", "table", "by", "kind"),
    [
        ("lower", "tank_level", 0.1, "tank_bounds"),
        ("upper", "tank_level", -0.1, "tank_bounds"),
        ("scheduled", "tank_level", 0.1, "tank_schedule"),
        ("upper", "pump_power_kw", -1.0, "pump_power"),
        ("lower", "pump_power_kw", 1.0, "pump_power"),
    ],
)
def test_a_wrong_table_fails(result, case, table, by, kind):
    assert failed(shifted(result, case, table, by)) == {kind}


def test_a_narrower_range_of_speed_or_flow_fails(result):
    assert failed(operated(result, speed_range=result._schedule.operation.speed_range - 0.05)) == {"pump_speed"}
    most = result.upper.pump_flow["P1"].max()
    pumps = {"P1": wv.PumpConnection("works", flow_range=(0.001, 0.95 * most))}
    assert failed(result_of(replace(result._schedule, settings=replace(result._schedule.settings, pumps=pumps)))) == {
        "pump_flow"
    }


def test_a_tank_that_is_too_high_only_at_the_least_demand_fails(result):
    highest = result.upper.tank_level.max().to_numpy()
    limited = operated(result, limits=replace(result._schedule.operation.limits, max_level=highest + 0.01))
    assert limited.validate(0).margins.at["tank_high", "passed"]
    schedule = limited._schedule
    uncertain = result_of(replace(schedule, settings=replace(schedule.settings, demand_sigma=0.3)))
    assert not uncertain.validate(0).margins.at["tank_high", "passed"]


def test_every_sample_is_run_and_a_fifth_as_many_paths_of_power(result, monkeypatch):
    """Demand errors make every day differ, so that none is skipped as a repeat."""
    cases, margins = [], WaterCheck.margins

    def recording(check, trace, case):
        cases.append(case)
        return margins(check, trace, case)

    monkeypatch.setattr(WaterCheck, "margins", recording)
    schedule = result._schedule
    result_of(replace(schedule, settings=replace(schedule.settings, demand_sigma=0.01))).validate(15)
    assert sum(case.startswith("sample") for case in cases) == 15
    assert sum(case.startswith("power path") for case in cases) == 3


def test_a_power_that_no_speed_gives_fails(result):
    assert "power_held" in failed(replace(result, reserve_down_kw=10 * result.reserve_down_kw))


def test_drives_near_shut_off_still_find_their_power():
    """A booster at a small share of its power, where a speed a little too slow passes nothing at all."""
    result = solve(Model(1, 4, booster=True, efficiency=True))
    result = replace(result, lower=replace(result.lower, pump_flow=0 * result.lower.pump_flow))
    kw = result.scheduled.pump_power_kw
    for share in (0.02, 0.05, 0.1):
        with replay.replaying(result._schedule) as epanet:
            trace = epanet.run(np.outer(np.ones(4), kw.max() * [1, share]))
        assert np.abs(trace.unmet).max() < 2e-3


def test_a_tank_that_runs_dry_fails(result):
    levels = result.scheduled.tank_level.copy()
    levels.iloc[0] = 0.6
    assert "tank_empty_or_over" in failed(replace(result, scheduled=replace(result.scheduled, tank_level=levels)))


def test_a_run_that_epanet_cannot_balance_fails(result, monkeypatch):
    def one_trial(text, accuracy):
        return str(text).replace("[END]", "[OPTIONS]\nTRIALS 1\nUNBALANCED CONTINUE\n")

    monkeypatch.setattr(InpText, "conditioned", one_trial)
    monkeypatch.setattr(replay, "_TOLERANCE", 1.0)
    assert "epanet_balanced" in failed(result)
