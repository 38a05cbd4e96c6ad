"""Trigger levels, judged by plain EPANET's run of the export."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wntr
from other_days import Day
from solved import coupled
from villages import BY_LEVEL, supported, village, warned, with_clearwell, with_no_tank, with_rising_main

import wntr_voltage as wv
from wntr_voltage.cli import main
from wntr_voltage.result import result_of
from wntr_voltage.solvers.status import OutOfTime
from wntr_voltage.solving.trigger_levels import _fewest_steps
from wntr_voltage.validation.export_run import ExportRun

# The tower starts low and the middle of the day is dear, so a bare plan takes it to its minimum of 0.5 m.
LOW = {"tower": "40 1.3 0.5 5 12 0"}
CHEAP_FIRST = [-0.1] * 4 + [0.2] * 4
LATE = [0.3] * 5 + [0.05] * 3


def low_village(drive="fixed", text=None, **settings):
    return supported(text or village(tanks=LOW), drive, energy_price_per_kwh=LATE, **settings)


@pytest.fixture(scope="module")
def result():
    return low_village(demand_surge=0.3, demand_sigma=0.04).solve()


def with_triggers(result, change):
    """The result with each trigger changed."""
    schedule = result._schedule
    triggers = replace(schedule.operation.triggers, levels=tuple(map(change, schedule.operation.triggers.levels)))
    return result_of(replace(schedule, operation=replace(schedule.operation, triggers=triggers)))


def only(action, level, returns):
    """A change that leaves one kind of trigger, at these levels."""
    return lambda each: replace(
        each, level=np.full(8, level if each.action == action else np.nan), returns=np.full(8, returns)
    )


def failed(result):
    margins = result.validate(0).margins
    return set(margins.index[~margins["passed"]])


@pytest.mark.quick(2)
@pytest.mark.parametrize("version", [2.2, 2.3])
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_a_surge_empties_the_bare_plan_and_not_the_one_with_triggers(drive, version):
    bare, safe = (low_village(drive, demand_surge=surge).solve() for surge in (0, 0.3))
    assert Day(bare, 1.3, version).level().min() < 0.501
    assert Day(safe, 1.3, version).level().min() > 0.6
    assert bare.triggers.empty and not failed(safe)


@pytest.mark.parametrize("times", [0.96, 1, 1.04])
def test_no_trigger_fires_within_demand_sigma(result, times):
    day = Day(result, times)
    assert day.time.tolist() == list(range(0, 8 * 3600 + 1, 3600))
    assert (day.flow()[:-1] > 1e-4).tolist() == (result.scheduled.pump_speed["lift"] > 0).tolist()


def test_a_pump_starts_and_returns_at_the_levels_of_the_table():
    result = supported(
        village(), demand_surge=0.3, energy_price_per_kwh=[0.3] * 7 + [0.05], final_level={"tower": 0.5}
    ).solve()
    day = Day(result, 1.3)
    off_the_hour = (day.time % 3600 > 60) & np.r_[False, np.diff(day.flow() > 1e-4)]
    assert off_the_hour.sum() >= 2
    for time, level, flow in zip(day.time[off_the_hour], day.level()[off_the_hour], day.flow()[off_the_hour]):
        row = result.triggers.loc[time // 3600 * 3600]
        assert level == pytest.approx(row["start_level" if flow > 1e-4 else "return_level"], abs=0.02)


def test_the_floor_rises_before_a_peak_that_the_pump_cannot_meet():
    result = low_village(text=village(junctions={"green": "8 22 day"}), demand_surge=0.3).solve()
    floor = result._prepared.needs.levels["trigger_floor"][:, 0]
    assert floor[3] > floor[6] + 0.3
    assert Day(result, 1.3).level().min() > 0.55 and not warned(result, "surge")


@pytest.mark.ci
def test_the_floor_binds_the_plan(result):
    variable = low_village("variable", demand_surge=0.3).solve()
    assert variable.lower.tank_level["tower"].min() > 0.66
    assert variable.triggers["start_level"].min() >= 0.65


@pytest.mark.parametrize("overflows", [False, True])
def test_the_ceiling_stops_a_pump_on_a_quiet_day(overflows):
    text = with_rising_main().replace("2.5 0.5 3.6 12 0", "2.2 0.5 3.6 12 0" + " * YES" * overflows)
    bare, safe = (supported(text, demand_surge=s, energy_price_per_kwh=CHEAP_FIRST).solve() for s in (0, 0.4))
    assert Day(bare, 0.6).level().max() > 3.599
    assert Day(safe, 0.6).level().max() < 3.58
    assert safe.upper.tank_level["tower"].max() < safe.triggers["stop_level"].min()


@pytest.mark.quick(1)
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_a_tank_that_must_end_full_gets_no_ceiling_there_and_is_not_refused(drive):
    result = supported(village(), drive, demand_surge=0.2, final_level={"tower": 5}).solve()
    assert np.isnan(result.triggers.loc[7 * 3600, "stop_level"]) and not failed(result)


def test_pumps_start_in_stages_and_the_cheaper_leads():
    text = village(tanks=LOW, pumps={"spare": "source out HEAD duty"}).replace(
        "[OPTIONS]", "[ENERGY]\nPUMP lift EFFIC poor\n[CURVES]\npoor 1 40\npoor 99 40\n[OPTIONS]"
    )
    result = low_village(text=text, demand_surge=0.3).solve()
    levels = result.triggers.loc[0].set_index("pump")["start_level"]
    assert levels["spare"] > levels["lift"]
    assert Day(result, 1.3).hours_running("lift") <= (result.scheduled.pump_speed["lift"] > 0).sum()


def test_a_booster_cuts_out_at_the_floor_of_the_tank_that_it_draws_on():
    rows = {"junctions": {"up": "40 0", "hill": "45 4 day"}, "tanks": LOW | {"high": "82 3 0.5 5 10 0"}}
    pipes = {"climb": "up high 300 200 120", "down": "high hill 300 200 120"}
    result = low_village(
        text=village(**rows, pipes=pipes, pumps={"boost": "tower up HEAD duty"}), demand_surge=0.3
    ).solve()
    row = result.triggers.loc[0].set_index(["pump", "tank"]).loc["boost", "tower"]
    assert np.isnan(row["start_level"]) and 0.5 < row["stop_level"] < row["resume_level"]
    day = Day(result, 1.3)
    assert min(day.level("tower").min(), day.level("high").min()) > 0.55


def test_no_trigger_stops_a_pump_that_a_junction_depends_on():
    pipes = {"main": "out green 700 200 120 0 CV"}
    result = supported(village("", junctions={"out": "5 1"}, pipes=pipes), demand_surge=0.2).solve()
    assert len(result.triggers) and result.triggers["stop_level"].isna().all()


@pytest.mark.parametrize("version", [2.2, 2.3])
def test_a_valve_that_moves_with_its_pump_follows_a_trigger(version):
    controls = BY_LEVEL + "\nLINK gate 3 IF NODE tower BELOW 2\nLINK gate CLOSED IF NODE tower ABOVE 3.5"
    rows = {"junctions": {"head": "5 0"}, "pumps": {"lift": "source head HEAD duty"}, "tanks": LOW}
    result = low_village(
        text=village(controls, valves={"gate": "head out 200 TCV 3 0"}, **rows), demand_surge=0.3
    ).solve()
    day = Day(result, 1.3, version)
    assert day.level().min() > 0.6 and not failed(result)
    day = Day(with_triggers(result, only("start", 1.25, 1.35)), version=version)
    # The gate is told to shut a rule step after a pump has gone back to the plan.
    returned = np.flatnonzero((day.time % 3600 > 60) & np.r_[False, np.diff((day.flow() > 1e-4) * 1) < 0])
    assert len(returned) and (day.seconds[returned] <= 60).all()


def test_a_surge_is_claimed_only_as_far_as_epanet_balances_it(monkeypatch, result):
    def unbalanced_when_high(run, errors, on=ExportRun.on):
        outcome = on(run, errors)
        return replace(outcome, balanced=outcome.balanced & (errors.max() < 0.155))

    monkeypatch.setattr(ExportRun, "on", unbalanced_when_high)
    assert not result_of(result._schedule).validate(0).margins.at["epanet_balanced", "passed"]
    assert warned(low_village(demand_surge=0.3).solve(), "surge of only 15 %", "does not balance")


def test_a_surge_that_is_too_much_is_named_and_not_refused():
    result = supported(village(junctions={"green": "8 27 day"}), demand_surge=0.8).solve()
    (warning,) = warned(result, "Tank tower", "can take a surge of only")
    taken = float(warning.split("only ")[1].split()[0]) / 100
    assert Day(result, 1 + taken).level().min() > 0.5 + 1e-3 > Day(result, 1.04 + taken).level().min()


@pytest.mark.ci
def test_a_tank_that_no_scheduled_pump_feeds_is_named():
    rows = {"junctions": {"up": "5 0", "hill": "8 10 day"}, "tanks": {"high": "40 0.9 0.5 5 8 0"}}
    pipes = {"climb": "up hill 300 200 120", "down": "high hill 300 200 120"}
    controls = BY_LEVEL + "\nLINK other OPEN IF NODE high BELOW 0.7\nLINK other CLOSED IF NODE high ABOVE 1"
    text = village(controls, **rows, pipes=pipes, pumps={"other": "source up HEAD duty"})
    settings = {"pumps": ["lift"], "demand_surge": 0.3, "final_level": "baseline"}
    assert warned(supported(text, **settings).solve(), "Tank high", "controls='keep'")
    kept = supported(text, controls="keep", **settings).solve()
    assert not warned(kept, "surge") and Day(kept, 1.3).level("high").min() > 0.55


def test_kept_rules_keep_their_step():
    rule = "RULE 1\nIF TANK tower LEVEL > 4\nTHEN PUMP intake STATUS = CLOSED\nELSE PUMP intake STATUS = OPEN"
    result = low_village(
        text=with_clearwell(rules=rule, tanks=LOW), pumps=["lift"], controls="keep", demand_surge=0.3
    ).solve()
    assert "RULE TIMESTEP 0:06:00" in result._exported
    assert Day(result, 1.3).level().min() > 0.55 and not failed(result)


def test_the_floor_counts_only_on_the_cap_and_water_comes_first():
    caps = [None] * 3 + [0] * 2 + [None] * 3
    result = supported(village(), demand_surge=0.3, max_power_kw=caps).solve()
    capped = lambda day: day.kw()[(day.time >= 3 * 3600) & (day.time < 5 * 3600)].max()  # noqa: E731
    assert capped(Day(result, 1.3)) == 0 < capped(Day(result, 2.2))
    assert warned(result, "Water comes first", "cap", "3:00-5:00")
    before, capped_first, capped_last = result._prepared.needs.levels["trigger_floor"][2:5, 0]
    assert before > capped_first + 0.5 and capped_last < capped_first - 0.5
    assert result.triggers.loc[4 * 3600, "start_level"] < capped_last


def test_no_trigger_starts_a_pump_that_is_out_of_service():
    pumps = {"lift": wv.PumpConnection(None, unavailable=[(3 * 3600, 5 * 3600)])}
    day = Day(supported(village(), pumps=pumps, demand_surge=0.3).solve(), 2.2)
    assert day.kw()[(day.time >= 3 * 3600) & (day.time < 5 * 3600)].max() == 0


@pytest.mark.ci
def test_on_a_feeder_a_drive_starts_within_the_limits_first():
    result = coupled(supported(village())._wn, ["lift"], 15, demand_surge=0.2).solve()
    slower, full = result.triggers.loc[3 * 3600].itertuples()
    assert slower.speed < full.speed == 1 and slower.start_level > full.start_level
    assert warned(result, "feeder's limits", "2:00-6:00")


def test_a_replan_from_below_the_floor_climbs_back_to_it(result):
    support = low_village(demand_surge=0.3, demand_sigma=0.04)
    later = support.solve(start=3600, tank_levels={"tower": 0.55}, warm_start=result)
    assert later.scheduled.pump_speed["lift"].iloc[0] > 0 and later.triggers["start_level"].iloc[0] < 0.55
    assert later.triggers["start_level"].iloc[1:].min() >= 0.65 and not failed(later)
    assert Day(later, 1.3).level().min() > 0.54


def test_validation_fails_triggers_that_would_not_act_or_would_fire(result):
    assert not failed(result)
    assert failed(with_triggers(result, lambda each: replace(each, level=each.level - each.action.sign))) == {"surge"}
    raised = with_triggers(result, lambda each: replace(each, level=each.level + (each.action.sign > 0)))
    assert {"trigger_floor", "tank_schedule"} <= failed(raised)
    lowered = with_triggers(result, lambda each: replace(each, level=each.level - 3.5 * (each.action.sign < 0)))
    assert "trigger_ceiling" in failed(lowered)


@pytest.mark.ci
@pytest.mark.parametrize("version", [2.2, 2.3])
def test_a_rule_starts_a_pump_that_the_file_shuts_and_another_lets_it_resume(version):
    resting, running = (
        supported(village(), demand_surge=0.2, energy_price_per_kwh=prices).solve() for prices in (LATE, CHEAP_FIRST)
    )
    assert resting.scheduled.pump_speed["lift"].iloc[0] == 0 < running.scheduled.pump_speed["lift"].iloc[:3].min()
    started = Day(with_triggers(resting, only("start", 2.45, 2.5)), version=version)
    assert started.level()[started.time <= 3600].min() > 2.44
    stopped = Day(with_triggers(running, only("stop", 2.6, 2.5)), version=version)
    early = stopped.level()[stopped.time <= 3 * 3600]
    assert early.min() > 2.48 and early.max() < 2.62


def test_wntr_alone_reads_and_runs_the_export(result, tmp_path):
    result.write_inpfile(tmp_path / "plan.inp")
    wn = wntr.network.WaterNetworkModel(str(tmp_path / "plan.inp"))
    wn.options.hydraulic.demand_multiplier = 1.3
    run = wntr.sim.EpanetSimulator(wn).run_sim(str(tmp_path / "run"))
    day = Day(result, 1.3)
    np.testing.assert_allclose(run.node["pressure"]["tower"], day.level()[day.time % 3600 == 0], atol=0.01)


def test_triggers_are_saved_shown_and_drawn(result, tmp_path):
    result.save(tmp_path / "result.json")
    again = wv.load_result(tmp_path / "result.json")
    pd.testing.assert_frame_equal(again.triggers, result.triggers)
    assert again._exported == result._exported
    words = f"Start below {result.triggers['start_level'].iloc[0]:.2f}"
    assert words in result.summary() and words in again.to_html()
    lines = [line for axes in result.plot().axes for line in axes.lines if line.get_label() == "Floor and ceiling"]
    assert [line.get_ydata()[0] for line in lines] == result.triggers.iloc[0][["start_level", "stop_level"]].tolist()


def test_a_staircase_has_the_fewest_steps_within_its_bounds():
    random = np.random.default_rng(0)
    for least, room in random.uniform(0, 1, (50, 2, 7)):
        chosen, most = _fewest_steps(least, least + room), least + room
        fits = lambda first, end: least[first:end].max() <= most[first:end].min()  # noqa: E731, B023
        fewest = [0]
        for end in range(1, 8):
            fewest.append(1 + min(fewest[first] for first in range(end) if fits(first, end)))
        assert (least <= chosen).all() and (chosen <= most).all()
        assert 1 + np.count_nonzero(np.diff(chosen)) == fewest[-1]


def test_a_network_without_a_tank_has_no_triggers():
    result = supported(with_no_tank(), demand_surge=0.2).solve()
    assert result.triggers.empty and not failed(result)


@pytest.mark.parametrize("surge", [-0.1, 20])
def test_a_surge_out_of_range_is_refused(surge):
    with pytest.raises(wv.InputError, match=r"demand_surge.*0.2 means 20 %"):
        supported(village(), demand_surge=surge)


def test_the_flags_reach_the_stored_settings(tmp_path):
    (model := tmp_path / "village.inp").write_text(village())
    flags = ["--demand-surge", "20%", "--on-call", "2h:5h:1h:0", "--min-level", "tower=3ft", "--max-level", "4.8"]
    more = ["--all-pumps", "drive=fixed", "--samples", "1", "--out", str(tmp_path / "out")]
    assert main(["solve", str(model), *flags, *more]) == 0
    settings = wv.load_result(tmp_path / "out" / "result.json")._schedule.settings
    assert (settings.demand_surge, settings.on_call, settings.max_level) == (0.2, ((7200, 18000, 3600, 0),), 4.8)
    assert pd.read_csv(tmp_path / "out" / "triggers.csv")["start_level"].min() > settings.min_level["tower"] > 0.91
    wn = supported(village(), demand_surge=0.2, on_call=settings.on_call, min_level={"tower": [1] * 8})._wn
    wntr.network.write_inpfile(wn, str(model))
    assert wv.read_inpfile(model).voltage_support._settings == wn.voltage_support._settings


@pytest.mark.ci
@pytest.mark.parametrize("seed", range(4))
def test_a_drawn_village_keeps_its_plan_within_sigma_and_its_water_beyond(seed):
    random = np.random.default_rng(seed)
    tower = f"40 {random.uniform(1, 3):.2f} 0.5 5 {random.uniform(9, 14):.1f} 0"
    text = village(tanks={"tower": tower}, junctions={"green": f"8 {random.uniform(10, 20):.1f} day"})
    prices = random.uniform(0.02, 0.3, 8)
    result = supported(text, demand_sigma=0.04, demand_surge=0.25, energy_price_per_kwh=prices).solve()
    assert all(len(Day(result, times).time) == 9 for times in (0.96, 1.04))
    assert Day(result, 1.25).level().min() > 0.55 and Day(result, 0.75).level().max() < 4.99


def test_time_that_runs_out_in_the_search_leaves_a_seed_with_its_triggers(monkeypatch):
    def out_of_time(*_):
        raise OutOfTime

    monkeypatch.setattr("wntr_voltage.solving.loop.Search.run", out_of_time)
    result = low_village(demand_surge=0.3).solve(time_limit=1000)
    assert "time limit" in result.notes[0] and len(result.triggers) and not failed(result)


def test_a_trigger_that_gives_way_also_clears_what_epanet_finds_with_kept_controls():
    """The search leaves the demand errors to the pump on its own controls, which does not start here."""
    controls = "LINK lift OPEN IF NODE tower BELOW 2\nLINK old OPEN IF NODE tower BELOW 0.6"
    text = village(controls, pumps={"old": "source out HEAD low"}, status={"old": "CLOSED"})
    pumps = {"lift": wv.PumpConnection(None, unavailable=[(0, 3600), (7200, 10800)])}
    settings = {"controls": "keep", "demand_sigma": 0.1, "demand_surge": 0.6, "final_level": {"tower": 0.7}}
    result = supported(text, pumps=pumps, **settings).solve(tank_levels={"tower": 1.0})
    assert result.validate(4).passed
    assert Day(result, 1.1).hours_running() == pytest.approx(Day(result).hours_running())
