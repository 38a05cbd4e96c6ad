"""What the operator is told, for a model in US units that starts at 6 AM."""

import re
from functools import cache

import matplotlib
import numpy as np
import pytest
import wntr

import wntr_voltage as wv


@cache
def solved(drive):
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.options.time.start_clocktime = 6 * 3600
    prices = [0.2] * 4 + [0.1] * 12 + [0.05] * 8
    pumps = {"9": wv.PumpConnection(None, drive=drive)}
    return wn.add_voltage_support(None, pumps, energy_price_per_kwh=prices, currency="USD", demand_sigma=0.04).solve()


@pytest.mark.quick(1)
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_following_the_rows_gives_their_flows_and_levels_in_epanet(drive, tmp_path):
    rows = solved(drive).operations
    wn = wntr.network.WaterNetworkModel(wntr.library.model_library.get_filepath("Net1"))
    for name in wn.control_name_list:
        wn.remove_control(name)
    wn.add_pattern("sheet", rows["speed"].reindex(range(0, 86400, 3600)).ffill().fillna(1).tolist())
    wn.get_pattern("1").multipliers = np.repeat(wn.get_pattern("1").multipliers, 2)
    wn.options.time.pattern_timestep, wn.get_link("9").speed_pattern_name = 3600, "sheet"
    run = wntr.sim.EpanetSimulator(wn).run_sim(str(tmp_path / "run"))
    np.testing.assert_allclose(run.node["pressure"].loc[rows.index, "2"], rows["level_2"], atol=0.02)
    np.testing.assert_allclose(run.link["flowrate"].loc[rows.index, "9"], rows["flow"], atol=1e-3)
    assert rows["clock"].tolist() == [f"{(t // 3600 + 6) % 24}:00" + " (day 2)" * (t >= 64800) for t in rows.index]
    assert {"start", "stop"} <= set(rows["action"])


def test_the_report_is_by_the_clock_and_in_the_models_units():
    result = solved("fixed")
    page, summary = result.to_html(units="model"), result.summary(units="model")
    sheet = page[page.index("Operator") : page.index("</section>")]
    flow, level = result.operations.query("action == 'start'").iloc[0][["flow", "level_2"]]
    assert all(words in sheet for words in ("Net1.inp", "Flow (gpm)", "Tank 2 (ft)", "NOT VALIDATED"))
    assert f"{flow * 15850.32:,.1f}" in sheet and f"{level / 0.3048:.2f}" in sheet
    assert "the nearest to its minimum" in page and "USD" in page
    assert "hours 6:00-6:00 (day 2)" in summary and re.search(r"lowest [\d.]+ psi", summary)
    with pytest.raises(wv.InputError, match="'si' or 'model'"):
        result.summary(units="imperial")


def test_a_plot_shows_and_a_case_has_a_short_repr(monkeypatch):
    matplotlib.use("agg")
    from matplotlib import pyplot

    figure, shown = solved("fixed").plot(), []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show()
    pyplot.close(figure)
    assert shown == [figure] and len(repr(solved("fixed").scheduled)) < 160
