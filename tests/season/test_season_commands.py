"""`backtest`, `offer` and `plan --demand-history`, as they are typed."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr
from matplotlib.image import imread
from towns import QUICK_PRICES, energy_cost, in_epanet, metered, usual

from wntr_voltage.cli import main

CASE = "net1.inp --period 3h --energy-price prices.csv --samples 0 --quiet"
SEASON = f"backtest {CASE} --demand-history demand.csv --start-date 2026-05-30"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(wntr.library.model_library.get_filepath("Net1"), "net1.inp")
    pd.Series(QUICK_PRICES, name="price").rename_axis("hour").to_csv("prices.csv")
    (1000 * metered(days=30)).rename("Total (L/s)").rename_axis("time").to_csv("demand.csv")

    def running(line):
        code = main(shlex.split(line))
        return code, " ".join(" ".join(capsys.readouterr()).split())

    return running


def test_backtest_writes_a_season_that_epanet_confirms(run):
    code, said = run(f"{SEASON} --out summer")
    assert code == 0 and "cope with 20 % more demand" in said and "less than the own controls" in said
    days, season = pd.read_csv("summer/days.csv", index_col="date"), in_epanet("summer/season.inp")
    assert days.at["2026-05-30", "cost"] == pytest.approx(energy_cost(season, QUICK_PRICES), rel=1e-3)
    assert days.at["2026-05-30", "demand_m3"] == pytest.approx(3600 * metered(days=30).iloc[-24:].sum())
    assert (
        "Backtest of 1 day" in Path("summer/report.html").read_text() and len(list(Path("summer/days").iterdir())) == 1
    )


def test_backtests_are_swept_and_one_with_no_plan_says_so(run):
    assert run(f"{SEASON} --min-pressure 500 --strict --demand-surge 0")[0] == 3
    line = f"{SEASON} --min-pressure 500 --strict --demand-surge 0 --vary demand-charge 0 2 --workers 0 --out study"
    code, table = run(line)[0], pd.read_csv("study/sweep.csv")
    assert code == 0 and table["unplanned_days"].tolist() == [1, 1]
    assert table["cost"].diff().iloc[1] == pytest.approx(2 * 96.5, rel=0.01)


@pytest.mark.slow
def test_offer_prints_its_rows_and_draws_them(run):
    code, said = run(f"offer {CASE} --window 15h:21h --duration 1h --demand-surge 0 --out offer")
    assert code == 0 and "in hours 15:00-21:00" in said and "--on-call 15h:21h:1h:0" in said
    assert pd.read_csv("offer/offer.csv")["max_kw"].iloc[-1] == 0 and imread("offer/offer.png").std() > 0.05


def test_plan_runs_on_a_forecast_that_reads_nothing_after_its_time(run):
    demand = pd.read_csv("demand.csv", index_col="time")
    demand.loc["2026-05-28 05:00":] = 500.0
    demand.to_csv("demand.csv")
    code, said = run(f"plan {CASE} --demand-history demand.csv --at '2026-05-28 05:20' --out today")
    assert code == 0 and "Demand is forecast from demand.csv" in said
    drawn = in_epanet("today/schedule.inp").loc[3600 * np.arange(24), "drawn"]
    np.testing.assert_allclose(drawn, usual(pd.date_range("2026-05-28 06:00", periods=24, freq="h")), rtol=0.05)


@pytest.mark.parametrize(
    "line, words",
    [
        (f"{SEASON} --demand-unit gpm", "is in L/s, by its header"),
        (f"{SEASON} --days 5", "covers 1 whole days"),
        (f"{SEASON} --tank-levels 2=35", "--tank-levels does not apply"),
        (f"{SEASON} --workers 2", "need --vary"),
        (f"offer {CASE} --window 16h:21h", "--duration 3h"),
        (f"offer {CASE} --window 16:21 --duration 3h", "give a unit"),
        (f"offer {CASE} --window 16:00-21:00 --duration 3h", "since the model's start, as in 16h:21h"),
        (f"plan {CASE} --demand-history demand.csv", "add --at"),
    ],
)
def test_a_line_that_cannot_be_run_says_why(run, line, words):
    code, said = run(line)
    assert code == 2 and words in said
