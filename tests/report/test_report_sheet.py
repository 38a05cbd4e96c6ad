"""The sheet has all that must move, and no more rows than it needs."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr
from wntr.network.controls import Control, ControlAction, SimTimeCondition

import wntr_voltage as wv

EXAMPLES = Path(__file__).parents[2] / "examples"
PRICES = [0.08] * 7 + [0.14] * 9 + [0.25] * 4 + [0.14] * 2 + [0.08] * 2


def shipped(name):
    return wv.read_inpfile(wntr.library.model_library.get_filepath(name))


def levels_by_the_sheet(result, folder):
    """Net3 in EPANET 2.2, with no control but the rows of the two tables."""
    wn = shipped("Net3")
    for name in wn.control_name_list:
        wn.remove_control(name)
    orders = [(row.Index, row.pump, row.speed or np.nan, row.action) for row in result.operations.itertuples()]
    orders += [(row.Index, row.link, row.setting, row.action) for row in result.link_operations.itertuples()]
    for k, (time, name, setting, action) in enumerate(orders):
        status = wntr.network.LinkStatus.Open if action == "open" else wntr.network.LinkStatus.Closed
        move = ("status", status) if np.isnan(setting) else ("base_speed", setting)
        wn.add_control(f"row {k}", Control(SimTimeCondition(wn, "=", time), ControlAction(wn.get_link(name), *move)))
    wn.options.time.duration = 86400
    return wntr.sim.EpanetSimulator(wn).run_sim(str(folder / "run")).node["pressure"][wn.tank_name_list]


@pytest.mark.ci
@pytest.mark.quick(1)
@pytest.mark.parametrize(
    ("pumps", "drive", "others"),
    [(["10", "335"], "fixed", {"330"}), (["10", "335"], "variable", {"330"}), (["10"], "fixed", {"330", "335"})],
)
def test_net3_runs_from_the_two_tables_alone(pumps, drive, others, tmp_path):
    settings = {"horizon": 86400, "energy_price_per_kwh": PRICES, "source_limits": "today", "final_level": "baseline"}
    result = shipped("Net3").add_voltage_support(None, pumps, pump_defaults={"drive": drive}, **settings).solve()
    assert set(result.link_operations["link"]) == others
    np.testing.assert_allclose(levels_by_the_sheet(result, tmp_path), result.scheduled.tank_level, atol=0.05)

    page = result.to_html()
    sheet = page[page.index("Operator") : page.index("</section>")]
    rows = re.findall(r"<tr><th>(\d+):(\d+)</th><td>(\w+ \w+)</td><td>(\w+)</td>", sheet)
    assert sheet.count("<table>") == 1 and len(rows) == len(result.operations) + len(result.link_operations)
    turns = [(int(h), int(m), 0 if do == "Stop" else 1 if what == "Pipe 330" else 2) for h, m, what, do in rows]
    assert turns == sorted(turns)


def test_links_on_their_own_controls_have_no_rows():
    pumps = {"10": wv.PumpConnection(None, drive="fixed")}
    result = shipped("Net3").add_voltage_support(None, pumps, horizon=6 * 3600, controls="keep").solve()
    assert list(result.link_operations) == ["clock", "link", "action", "setting"] and result.link_operations.empty
    assert "Leave link 330, 335 on its own controls" in result.to_html()


@pytest.mark.slow
def test_the_readmes_example_has_few_rows_and_no_pump_without_flow(monkeypatch):
    def solve():
        settings = {"sigma": 0.04, "demand_sigma": 0.04, "energy_price_per_kwh": EXAMPLES / "tariff.csv"}
        support = shipped("Net1").add_voltage_support(EXAMPLES / "town.dss", {"9": "works"}, **settings)
        return support.solve(policy="curtail")

    result = solve()
    rows = result.operations
    assert len(rows) <= 10 and rows["flow"][rows["action"] != "stop"].min() > 0.01
    assert result.validate(20).passed
    monkeypatch.setattr("wntr_voltage.solving.loop.merged_plans", lambda merit, point: ())
    unmerged = solve()
    assert len(unmerged.operations) > 15 and result.cost <= 1.005 * unmerged.cost


def test_the_sheet_has_the_date_and_no_time_that_the_clocks_skip():
    wn = shipped("Net1")
    wn.options.time.start_clocktime = 22 * 3600
    times = pd.date_range("2026-03-28 22:00", periods=7, freq="h", tz="Europe/Berlin")
    pumps = {"9": wv.PumpConnection(None, drive="fixed", unavailable=[(0, 3600), (4 * 3600, 6 * 3600)])}
    settings = {"horizon": 8 * 3600, "date": "2026-03-28", "final_level": {"2": 31}}
    with pytest.warns(UserWarning, match="clocks skip"):
        result = wn.add_voltage_support(None, pumps, energy_price_per_kwh=pd.Series(-0.1, times), **settings).solve()
    assert "Saturday 2026-03-28, hours 22:00-6:00 (day 2)" in result.summary()
    page = result.to_html()
    sheet = page[page.index("Operator") : page.index("</section>")]
    assert "Saturday 2026-03-28" in sheet and "The clocks skip 2:00-3:00 on 2026-03-29" in sheet
    rows = re.findall(r"<tr><th>(\d[^<]*)</th>", sheet)
    assert rows == ["22:00", "23:00", "3:00 (Sun 2026-03-29)", "4:00 (Sun 2026-03-29)"]
