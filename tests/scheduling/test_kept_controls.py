"""controls="keep": other links stay on their controls in the solve, in validation and in the export."""

import sys
from pathlib import Path

import numpy as np
import pytest
from stations_cases import net1, shipped

import wntr_voltage as wv
from wntr_voltage.epanet.kept_controls import keep_controls
from wntr_voltage.epanet.text import InpText
from wntr_voltage.validation.replay import Replay

sys.path.append(str(Path(__file__).parents[1] / "water"))
from small_networks import Model, epanet
from solved import coupled, exported, levels

LEVEL_CONTROLS = [
    ("CONTROLS", "LINK P2 OPEN IF NODE T2 BELOW 3.6"),
    ("CONTROLS", "LINK P2 CLOSED IF NODE T2 ABOVE 4.4"),
]
RULES = [
    ("RULES", "RULE a\nIF TANK T2 LEVEL < 3.6\nTHEN PUMP P1 STATUS IS OPEN\nAND PUMP P2 STATUS IS OPEN"),
    (
        "RULES",
        "RULE b\nIF TANK T2 LEVEL < 4.4\nOR SYSTEM TIME < 1\n"
        "THEN PUMP P1 STATUS IS OPEN\nELSE PUMP P2 STATUS IS CLOSED",
    ),
]


def kept(rows, **settings):
    model = Model(5, 8, booster=True)
    for row in rows:
        model.add(*row)
    wn = model.read()
    wn.get_node("T2").init_level = 4.0
    return wn, coupled(wn, ["P1"], 35, controls="keep", **{"final_level": {"T1": 2.0, "T2": 1.0}, **settings})


@pytest.mark.ci
@pytest.mark.quick(1)
@pytest.mark.parametrize("rows", [LEVEL_CONTROLS, RULES])
def test_plain_epanet_runs_the_export_with_the_boosters_controls(rows):
    wn, support = kept(rows, demand_sigma=0.05)
    result = support.solve()
    text = exported(result)
    run = epanet.run(text, 2.2)
    assert result.reserve_down_kw.to_numpy().any() and "T2" in text.split("[CONTROLS]")[1].split("[ENERGY]")[0]
    assert not any("P2" in line and "AT TIME" in line for line in text.splitlines())
    assert len(set(run.flow[:, run.links.index("P2")] > 1e-5)) == 2
    assert np.abs(levels(run, wn, result) - result.scheduled.tank_level).max().max() < 0.02
    assert result.scheduled.tank_level["T1"].iloc[-1] > 1.998
    prices = np.array(support.energy_price_per_kwh)[np.array(run.times[:-1]) // 3600]
    assert result.energy_cost == pytest.approx(
        prices
        * np.diff(run.times)
        / 3600
        @ run.power_kw[:-1, [run.links.index(name) for name in ("P1", "P2")]].sum(axis=1),
        abs=0.02,
    )
    validation = result.validate(20, seed=5)
    assert validation.passed
    for said in (result.summary(), validation.summary(), result.to_html(), " ".join(result.notes)):
        words = " ".join(said.split())
        assert "tested, not proved" in words and "robust" not in words.lower()
        days = int(words.split("None of ")[1].split()[0])
        assert (1 - float(words.split("at most ")[1].split()[0]) / 100) ** days < 0.05


@pytest.mark.ci
def test_epanet_runs_as_many_days_as_the_claim_needs(monkeypatch):
    days, run = {}, Replay.run

    def recording(replay, power_kw, demand=None, *more):
        if isinstance(demand, np.ndarray):
            days[power_kw.tobytes(), demand.tobytes()] = power_kw
        return run(replay, power_kw, demand, *more)

    monkeypatch.setattr(Replay, "run", recording)
    result = kept(LEVEL_CONTROLS, demand_sigma=0.05)[1].solve()
    least, most = (case.pump_power_kw[["P1"]].to_numpy() for case in (result.lower, result.upper))
    of_this_schedule = [kw for kw in days.values() if np.allclose(kw, kw.clip(least, most), atol=0.1)]
    claimed = int(" ".join(result.notes).split("None of ")[1].split()[0])
    assert len(of_this_schedule) >= claimed >= 63


@pytest.mark.ci
def test_controls_take_up_a_demand_error_that_a_timetable_cannot():
    wn, support = kept(LEVEL_CONTROLS, demand_sigma={"K0": 0.5, "K1": 0.5, "K2": 0.5}, final_level={"T1": 2, "T2": 3.4})
    wn.get_node("T2").min_level = 3.3
    assert support.solve().validate(12).passed
    support.controls = "timetable"
    with pytest.raises(wv.InfeasibleError, match=r"level of tank T2.*controls='keep'"):
        support.solve()


@pytest.mark.slow
def test_a_replan_and_a_saved_result_keep_them(tmp_path):
    wn, support = kept(RULES)
    support.solve().save(tmp_path / "r.json")
    first = wv.load_result(tmp_path / "r.json")
    assert "tested, not proved" in first.summary()
    later = support.solve(start=4 * 3600, tank_levels={"T2": 3.7}, warm_start=first)
    run = epanet.run(exported(later), 2.2)
    assert np.abs(levels(run, wn, later) - later.scheduled.tank_level).max().max() < 0.02
    assert later.upper.tank_level["T2"].max() < 4.6


@pytest.mark.ci
def test_only_the_scheduled_pumps_controls_are_replaced():
    like = net1().voltage_support
    support = shipped("Net3", "wntr").add_voltage_support(like.feeder, {"10": "works"}, horizon=86400, controls="keep")
    support.voltage_limits = 0.5, 1.1
    result = support.solve()
    assert result.replaced_controls and all("PUMP 10 " in control for control in result.replaced_controls)
    assert (result.scheduled.tank_level.diff(24).iloc[-1] > -0.002).all() and result.validate(0).passed


def test_times_are_counted_from_a_later_start():
    rules = "RULE r\nIF SYSTEM TIME >= 1:00:00\nAND SYSTEM TIME < 5:00:00\nTHEN PUMP a STATUS = OPEN\nPRIORITY 1"
    controls = "PUMP a OPEN AT TIME 1:00:00\nPUMP a CLOSED AT TIME 3:00:00\nPUMP b OPEN AT TIME 4:00:00"
    text = InpText(f"[OPTIONS]\nUNITS LPS\n[PIPES]\np x y 1 1 100\n[CONTROLS]\n{controls}\n[RULES]\n{rules}\n")
    keep_controls(text, {"a"}, 7200)
    assert text.rows("CONTROLS") == [["PUMP", "a", "CLOSED", "AT", "TIME", "1:00:00"]]
    assert [row[3:] for row in text.rows("RULES")[1:3]] == [[">=", "0"], ["<", "3:00:00"]]
