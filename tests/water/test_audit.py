"""The audit sees only two files. Each test hands it one that is worse than today in one way."""

import numpy as np
import pytest
import wntr
from villages import BY_LEVEL, Account, supported, village, warned, with_clearwell, with_no_tank, with_rising_main

import wntr_voltage as wv
from wntr_voltage.validation.audit import audit

ALTERNATES = "\n".join(f"LINK lift {('OPEN', 'CLOSED')[k % 2]} AT TIME {k / 2}" for k in range(16))
SPILLS = {"tanks": {"tower": "40 2.5 0.5 4 12 0 * YES"}}
PDA = {"options": "DEMAND MODEL PDA\nREQUIRED PRESSURE 42"}
SUCKS = {"junctions": {"eye": "5 0"}, "reservoirs": {"source": "17"}, "pumps": {"lift": "eye out HEAD duty"}}
SUCKS["pipes"] = {"suction": "source eye 1200 140 110"}
# Today's file, the file that takes the export's place, and what must be said of it.
WORSE = {
    "clearwell": (with_clearwell(), with_clearwell(status={"intake": "CLOSED"}), "leaves reservoir source with"),
    "delivered": (with_no_tank(**PDA), with_no_tank(**PDA, status={"lift": "0.85"}), "It delivers"),
    "spilled": (village(**SPILLS), village("", **SPILLS), "Tank tower spills"),
    "empty": (village(), village("", status={"lift": "CLOSED"}), "Tank tower is EMPTY for"),
    "low": (with_no_tank(), with_no_tank(status={"lift": "0.8"}), "Pressure at junction green falls"),
    "high": (with_no_tank(), with_no_tank(status={"lift": "1.2"}), "Pressure at junction green rises"),
    "suction": (village("", **SUCKS, status={"lift": "0.75"}), village("", **SUCKS), "suction of pump lift falls"),
    "idle": (with_rising_main(), with_rising_main().replace(BY_LEVEL, ""), "runs with no flow"),
    "starts": (village(), village(ALTERNATES), "Pump lift (7 against 1) starts"),
    "peak": (village(), village(BY_LEVEL.replace("OPEN", "1.3")), "peak power is"),
}


@pytest.mark.parametrize("case", WORSE)
def test_it_finds_what_is_worse_and_nothing_in_todays_own_file(case):
    today, worse, words = WORSE[case]
    schedule = supported(today, no_worse=True).solve()._schedule
    assert sum(words in finding for finding in audit(schedule, worse).findings) == 1
    assert [finding for finding in audit(schedule, today).findings if "off the plan" not in finding] == []


def test_its_totals_are_those_of_epanet():
    worse = village("", **SPILLS)
    totals, account = audit(supported(village(**SPILLS)).solve()._schedule, worse).totals["schedule"], Account(worse)
    stored = np.pi * 6**2 * (account.head("tower")[[0, -1]] - 40.5)
    expected = {
        "supplied": account.m3("lift"),
        "delivered": account.m3("main") - account.m3("riser"),
        "stored": stored[1],
        "spilled": account.m3("riser") - np.ptp(stored),
        "least": account.head("green").min() - 8,
        "greatest": account.head("green").max() - 8,
        "peak_kw": account.run.power_kw[:, account.run.links.index("lift")].max(),
    }
    assert totals[list(expected)].to_dict() == pytest.approx(expected, rel=2e-3)


def test_it_tells_of_an_export_that_leaves_the_plan():
    result = supported(village()).solve()
    assert not warned(result, "off the plan")
    assert any(
        "tank tower is" in text and "off the plan" in text for text in audit(result._schedule, village()).findings
    )


def test_the_verdict_says_that_todays_controls_are_cheaper_and_why():
    vessel = village(
        "LINK lift OPEN IF NODE tower BELOW 3\nLINK lift CLOSED IF NODE tower ABOVE 12",
        tanks={"tower": "30 6 1 25 0.7 0"},
        junctions={"green": "8 2 day"},
    )
    result = supported(vessel, energy_price_per_kwh=0.1).solve()
    assert Account(result).cost([0.1]) > 1.1 * Account(vessel).cost([0.1])
    (warning,) = warned(result, "Today's controls are cheaper", "they switch pump lift within")
    assert warning in " ".join(result.validate(0).summary().split()) and "controls are cheaper" in result.to_html()
    assert not warned(supported(village()).solve(), "cheaper")


def test_a_pump_that_the_file_shuts_for_good_is_named_if_it_is_run():
    text = village(pumps={"spare": "source out HEAD duty"}, status={"spare": "CLOSED"})
    prices = [0.01] + [0.3] * 7
    (note,) = [
        note for note in supported(text, energy_price_per_kwh=prices).solve().notes if "no control opens" in note
    ]
    assert "pump spare" in note and "--pump" in note
    assert not any("no control opens" in note for note in supported(text, pumps=["lift"]).solve().notes)


def test_after_a_replan_the_own_controls_start_from_the_measured_levels():
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    support = wn.add_voltage_support(pump_defaults={"drive": "fixed"}, energy_price_per_kwh=0.1, final_level={"2": 31})
    result = support.solve(start=15 * 3600, tank_levels={"2": 30.6})
    wn.get_node("2").init_level, wn.options.time.pattern_start, wn.options.time.duration = 30.6, 15 * 3600, 9 * 3600
    account = Account(wv.io.inp.writer.plain_inp(wn))
    kwh = account.seconds @ account.run.power_kw[:, account.run.links.index("9")] / 3600
    assert result.comparison.at["cost", "own_controls"] == pytest.approx(0.1 * kwh, rel=2e-3)
    assert result.sources.at["9", "own_supplied_m3"] == pytest.approx(account.m3("9"), rel=2e-3)
