"""The text of `summary`."""

import re
from dataclasses import replace

import pytest
from report_cases import LINEAR, PUMP, TANK, enlarged, paper, small

import wntr_voltage as wv
from wntr_voltage.result import result_of


def words(result):
    return " ".join(result.summary().split())


def test_states_the_figures_of_the_result():
    result = paper()
    text = words(result)
    assert f"{result.cost:,.2f} = energy {result.energy_cost:,.2f} + reserve {result.reserve_cost:.2f}" in text
    assert "up to 4 % (sigma) in each of 17 loads" in text
    assert f"{result.reserve_down_kw['9'].max():.1f} kW down" in text
    assert f"{result.booster_energy_kwh.loc['scheduled'].sum():.1f} kWh on schedule" in text
    assert f"lowest {result.lower.pressure.min().min():.2f} m at {result.lower.pressure.min().idxmin()} " in text
    low, high = result.lower.tank_level["3"].min(), result.upper.tank_level["3"].max()
    assert re.search(rf"3 booster 7.50 [\d.]+ {low:z.2f} {high:.2f} 0.00 15.00", text)
    assert "the lower voltage limit at node 611.3 in hours" in text
    assert all(" ".join(note.split()) in text for note in result.notes)


def test_only_a_linear_result_is_said_not_to_hold_in_ac():
    assert "NOT guaranteed in AC" in words(paper())
    assert "NOT guaranteed" not in words(small())
    assert "booster" not in words(small())


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        (
            (200, 900, 0.96, 140),
            ["costs 60.00 (30.0 %) less", "400 m3 less in the tanks, valued at 40.00", "also keep"],
        ),
        ((80, 100, 0.94, 90), ["costs 10.00 (12.5 %) more", "400 m3 more in the tanks, valued at 10.00", "can break"]),
        ((0, 500, float("nan"), 100), ["costs 100.00 more than the model's own controls. Under", "does not converge"]),
    ],
)
def test_a_saving_comes_with_what_makes_it_unfair(own, expected):
    totals = paper(1).comparison.copy()
    totals.loc[["cost", "final_storage_m3", "lowest_voltage_pu"]] = list(zip(own, (100, 500, 0.95)))
    totals.loc["net_cost"] = own[0], own[3]
    text = words(result_of(replace(paper(1)._schedule, totals=totals)))
    assert [phrase for phrase in expected if phrase not in text] == []


def test_names_the_buses_to_meter():
    result = paper(1, "curtail")
    assert f"Buses to meter: {', '.join(result.meters)}." in words(result)
    assert "611" in result.meters
    assert "nothing has to be metered" in words(small())


def test_a_large_case_is_abridged_to_what_matters():
    text = enlarged(paper()).summary()
    assert len(text.splitlines()) < 100
    assert max(map(len, text.splitlines())) <= 100
    assert "and 492 more" in text
    assert re.search(r"^  tank29 ", text, re.MULTILINE)


def test_a_model_without_tanks():
    assert "Tank levels" not in words(small(None))
    assert f"Pump {PUMP} " in words(small(None))
    assert TANK in words(small())


def test_a_later_start_and_the_clock():
    wn = wv.examples.paper_case(0.04, 4)
    wn.options.time.start_clocktime = 6 * 3600
    result = wn.voltage_support.solve(start=7200, tank_levels={"2": 7.5, "3": 7.5}, **LINEAR)
    assert "hours 8:00-10:00 (2 periods of 60 min)" in words(result)
    assert {axes.get_xlim() for axes in result.plot().axes} == {(8, 10)}
