"""What a new user meets on the command line."""

import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import wntr

import wntr_voltage as wv
from wntr_voltage.cli import main

TOWN = Path(__file__).parents[2] / "examples" / "town.dss"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(wntr.library.model_library.get_filepath("Net1"), "net1.inp")
    shutil.copy(TOWN, "town.dss")
    return lambda line: (main(f"solve net1.inp {line} --samples 2".split()), *capsys.readouterr())


def test_a_model_alone_is_enough(run):
    code, out, err = run("--horizon 6h --min-pressure 35psi --tank-margin 2ft --max-power-kw 0.08MW --out plan")
    assert code == 0 and err.startswith("scheduling 6 h in 6 periods: 1 of 1 pumps, 1 tanks, 9 junctions, no feeder")
    assert "energy price: 0.1 per kWh, as the model has none" in out
    settings = wv.load_result("plan/result.json")._schedule.settings
    assert (settings.min_pressure, settings.tank_margin, settings.max_power_kw) == pytest.approx(
        (24.62, 0.6096, 80), abs=0.01
    )
    assert pd.read_csv("plan/operations.csv")["clock"][0] == "0:00"


def test_a_refusal_speaks_of_flags_and_its_cure_works(run):
    line = "town.dss --pump 9=works --horizon 2h --voltage-limits 0.999:1.05"
    code, _, err = run(f"{line} --quiet")
    assert code == 3 and "--no-worse" in err.splitlines()[0] and "--voltage-limits" in err
    assert not re.search(r"\w_\w|=|attribute", err)
    code, out, _ = run(f"{line} --no-worse")
    assert code == 0 and "--no-worse: the lower voltage limit" in out


@pytest.mark.slow
def test_the_cost_of_voltage_support_is_against_the_day_without_limits(run):
    Path("price.csv").write_text("Hours,ct/kWh,Fee\n16:00-20:00,3,1\n20:00-16:00,15,1\n")
    prices = "--energy-price price.csv --price-column ct/kWh"
    _, out, _ = run(f"town.dss --pump 9=works --sigma 4% --policy curtail {prices}")
    cost, extra, free = map(
        float, re.search(r"Cost: +([\d.]+).*support costs ([\d.]+).* costs ([\d.]+)\.", out, re.S).groups()
    )
    assert extra > 0.1 and cost - extra == pytest.approx(free, abs=0.011)
    assert f"Cost:   {free:.2f}" in run(prices)[1]


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    assert run("--horizon 2h")[0] == 0
    assert "scheduling 2 h" in terminal.getvalue() and "100%|" in terminal.getvalue()


def test_the_policy_of_a_solve_is_stored_with_the_model(run):
    wn = wv.read_inpfile("net1.inp")
    wn.add_voltage_support("town.dss", {"9": "works"}, horizon=7200).solve(policy="curtail")
    wntr.network.write_inpfile(wn, "net1.inp")
    assert "curtail policy" in run("")[1]
