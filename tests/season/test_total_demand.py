"""total_demand, as plain EPANET finds it in the export."""

import numpy as np
import pandas as pd
import pytest
import wntr
from towns import energy_cost, in_epanet, metered, net1

import wntr_voltage as wv
from wntr_voltage.demand.scaling import total_by_step
from wntr_voltage.solving.study import study_horizon


def by_step(support):
    return total_by_step(support._settings, study_horizon(support._wn, support._settings))


def test_the_export_the_own_run_and_validation_see_the_same_demand(tmp_path):
    total = metered(days=1, step="30min", mean=0.08)
    support = net1(total_demand=total)
    wn = support._wn
    wn.options.time.pattern_start, wn.options.hydraulic.demand_multiplier = 7200, 1.1
    wn.get_node("32").add_demand(0.002, None)
    wn.get_node("10").add_demand(-0.003, "1")
    before = wn.to_dict()
    result = support.solve()
    result.write_inpfile(tmp_path / "plan.inp")
    run, hourly = in_epanet(tmp_path / "plan.inp").loc[np.arange(24) * 3600], total.resample("h").mean()
    np.testing.assert_allclose(run["drawn"], hourly, rtol=1e-4)
    pattern = np.roll(np.repeat(wn.get_pattern("1").multipliers, 2), -2)
    np.testing.assert_allclose(run["inflow"], 0.0033 * pattern, rtol=1e-4)
    np.testing.assert_allclose(run["2"], result.scheduled.tank_level["2"].iloc[:-1], atol=0.01)
    assert result.validate(0).passed and wn.to_dict() == before

    (tmp_path / "own.inp").write_text(result._schedule.operation.inp)
    own = in_epanet(tmp_path / "own.inp")
    np.testing.assert_allclose(own.loc[run.index, "drawn"], hourly, rtol=1e-4)
    assert result.comparison.at["cost", "own_controls"] == pytest.approx(energy_cost(own), rel=1e-3)


def test_every_form_gives_the_same_steps_on_any_horizon_and_is_stored(tmp_path):
    flows = np.random.default_rng(0).uniform(0.05, 0.09, 24).round(4)
    from_midnight = np.roll(flows, 6)
    (tmp_path / "day.csv").write_text(
        "time,flow (L/s)\n" + "".join(f"{h}:00,{1000 * q}\n" for h, q in enumerate(from_midnight))
    )
    dated = pd.Series(np.tile(from_midnight, 4), pd.date_range("2026-06-01", periods=96, freq="h", tz="Europe/Rome"))
    (3600 * dated).tz_localize(None).rename("flow (m3/h)").rename_axis("time").to_csv(tmp_path / "days.csv")
    for form in (list(flows), pd.Series(flows, np.arange(24) * 3600), dated, *tmp_path.glob("*.csv")):
        wn = wntr.network.WaterNetworkModel("Net1")
        wn.options.time.start_clocktime = 6 * 3600
        wn.add_voltage_support(total_demand=form, date="2026-06-02")
        wntr.network.write_inpfile(wn, str(tmp_path / "stored.inp"))
        support = wv.read_inpfile(tmp_path / "stored.inp").voltage_support
        support.horizon = 30 * 3600
        np.testing.assert_allclose(by_step(support), np.resize(flows, 30))


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"total_demand": metered(days=3)}, "Choose the day"),
        ({"total_demand": metered(days=1), "horizon": 2 * 86400, "energy_price_per_kwh": 0.1}, "runs for 48 h"),
        ({"total_demand": metered(days=1), "date": "2026-04-30"}, "covers 2026-05-01 00:00 to 2026-05-02 00:00"),
        ({"total_demand": [0.07] * 5}, "5 values for 24 periods"),
        ({"total_demand": 70}, "Give it in m3/s"),
        ({"total_demand": {0: 0.07, 3600: np.nan}}, "at 3600.0 is nan"),
        ({"total_demand": {3600: 0.07, 0: 0.06}}, "must rise"),
    ],
)
def test_a_total_that_does_not_fit_is_refused(settings, words):
    with pytest.raises(wv.InputError, match=words):
        net1(**settings).solve()
