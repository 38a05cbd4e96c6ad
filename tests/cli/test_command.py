"""The command, run in this process unless the test is about the process."""

import inspect
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import distributed
import pandas as pd
import pytest
import wntr

import wntr_voltage as wv
from wntr_voltage.cli import case, main, parser
from wntr_voltage.cli.in_flags import in_flags
from wntr_voltage.studies.cases import KEYS, variant

FAST = "--head-loss convex --power-flow lin3distflow --samples 2"
FEEDER = wv.examples.paper_case(0, 1).voltage_support.feeder.reference.path
TOWN = Path(__file__).parents[2] / "examples" / "town.dss"
NET1 = wntr.library.model_library.get_filepath("Net1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, with the one-hour paper case stored in model.inp, and Net1 as it is shipped."""
    monkeypatch.chdir(tmp_path)
    wn = wv.examples.paper_case(0.04, 1)
    wn.voltage_support.feeder = shutil.copy(FEEDER, tmp_path / "feeder.dss")
    wntr.network.write_inpfile(wn, "model.inp")
    shutil.copy(NET1, "net1.inp")
    return tmp_path


@pytest.fixture
def run(capsys):
    def running(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return running


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.ci
def test_demo_buys_reserve_saves_warns_of_nothing_and_writes_nothing(run):
    before = contents()
    code, out, err = run("demo --samples 5")
    assert code == 0
    assert all(phrase in out for phrase in ("0:00-24:00", "AC power flow", "kW down", "Validation passed"))
    assert "less than the model's own controls" in out and "Voltage support costs" in out
    assert "warning" not in (out + err).lower() and not re.search(r"ok +\w+ -", out)
    assert "validated 5 of 5 samples" in err
    assert TOWN.read_bytes() == (Path(wv.__file__).parent / "data" / "town.dss").read_bytes()
    assert contents() == before


def test_the_stored_settings_are_enough(run):
    code, out, err = run(f"solve model.inp {FAST} --out a/plan --quiet")
    assert (code, err) == (0, "")
    expected = wv.read_inpfile("model.inp").voltage_support.solve("convex", "lin3distflow")
    assert out.startswith(in_flags(expected.summary()))
    assert wv.load_result("a/plan/result.json").cost == expected.cost
    assert json.loads(Path("a/plan/result.json").read_text())["feeder"]["path"] == "../../feeder.dss"
    expected.write_inpfile("expected.inp")
    assert Path("a/plan/schedule.inp").read_bytes() == Path("expected.inp").read_bytes()
    reserve = pd.read_csv("a/plan/reserve_kw.csv", index_col=["direction", "time"])
    assert reserve.at[("down", 0), "9"] == pytest.approx(expected.reserve_down_kw.at[0, "9"])
    assert "2 random samples" in Path("a/plan/report.html").read_text(encoding="utf-8")
    assert len(os.listdir("a/plan")) == 18


@pytest.mark.ci
def test_a_plain_model_and_a_replan(run):
    Path("price.csv").write_text("time;price\n00:00;0,08\n02:00;0,21\n")
    line = "solve net1.inp feeder.dss --sigma 1% --horizon 4h --energy-price price.csv --samples 2"
    assert run(f"{line} --out plan")[0] == 0
    assert wv.load_result("plan/result.json")._schedule.settings.energy_price_per_kwh == pytest.approx(
        [0.08, 0.08, 0.21, 0.21]
    )
    assert run(f"{line} --start 2h --tank-levels 2=37 --warm-start plan/result.json --out later")[0] == 0
    levels = wv.load_result("later/result.json").scheduled.tank_level["2"]
    assert (levels.index[0], levels.iloc[0]) == (7200, pytest.approx(37))


def chosen(line):
    arguments = parser.parser().parse_args(f"solve {line}".split())
    return variant(case.open_model(arguments), case.changes(arguments))


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("", {}),
        ("--sigma 3.5% --voltage-limits 0.9:1.1", {"sigma": 0.035, "voltage_limits": (0.9, 1.1)}),
        (
            "--sigma 611c=0.1,632a=2% --monitor 611,671",
            {"sigma": {"611c": 0.1, "632a": 0.02}, "monitor": ("611", "671")},
        ),
        ("--min-pressure 25 --max-pressure 12=90", {"min_pressure": 25, "max_pressure": {"12": 90}}),
        ("--final-level baseline --tank-margin 0.5", {"final_level": "baseline", "tank_margin": 0.5}),
        ("--final-level 2=3 --demand-charge 7", {"final_level": {"2": 3}, "demand_charge_per_kw": 7}),
        (
            "--energy-price -0.2 --reserve-price 9=0.3",
            {"energy_price_per_kwh": -0.2, "reserve_price_per_kwh": {"9": 0.3}},
        ),
        ("--horizon 1.5h --period 30min", {"horizon": 5400, "period": 1800}),
        ("--disconnect 9 --pump 9=632", {"pumps": {"9": "632"}}),
    ],
)
def test_flags_replace_their_settings_and_keep_the_rest(flags, changes):
    stored = wv.read_inpfile("model.inp").voltage_support._settings
    assert chosen(f"model.inp {flags}").settings == replace(stored, **changes)


def test_flags_for_pumps_tanks_and_loads():
    stored = wv.read_inpfile("model.inp").voltage_support.pumps["9"]
    Path("shape.csv").write_text("multiplier\n0.7\n")
    got = chosen(
        "model.inp --pump 9=611.3,min-run=2h --pump 9,drive=fixed,max_starts=3,speed_range=0.6:1 "
        "--tank-formulation 3=valve --load-scale 0.9 --load-shape shape.csv --policy curtail --time-limit 2min"
    )
    changes = {"bus": "611.3", "min_run": 7200, "drive": "fixed", "max_starts": 3, "speed_range": (0.6, 1)}
    assert got.settings.pumps == {"9": replace(stored, **changes)}
    assert got.formulations == {"2": "booster", "3": "valve"}
    assert (got.feeder.reference.load_scale, got.feeder.reference.load_shape) == (0.9, (0.7,))
    assert got.options == {"policy": "curtail", "time_limit": 120}


def test_every_setting_and_solve_option_has_a_flag_and_a_key():
    functions = wntr.network.WaterNetworkModel.add_voltage_support, wv.VoltageSupport.solve
    names = {name for function in functions for name in inspect.signature(function).parameters}
    names -= {"wn", "self", "progress"}
    assert names <= set(KEYS)
    assert names - {flag.setting for flag in case.FLAGS.values()} == {"feeder", "pumps"}


def test_a_moved_feeder_keeps_its_scale_and_can_be_named_again(run):
    wn = wv.read_inpfile("model.inp")
    wn.voltage_support.feeder = wv.read_feeder("feeder.dss", load_scale=0.99)
    wntr.network.write_inpfile(wn, "model.inp")
    assert run(f"solve model.inp {FAST} --out plan")[0] == 0
    os.rename("feeder.dss", "moved.dss")
    assert chosen("model.inp moved.dss").feeder.reference.load_scale == 0.99
    assert "Give its file after the model" in run("solve model.inp")[2]
    code, _, err = run("validate plan")
    assert code == 2
    assert "--feeder" in err
    code, out, _ = run("validate plan --feeder moved.dss --samples 3 --out plan")
    assert (code, out[:17]) == (0, "Validation passed")
    assert "3 random samples" in Path("plan/report.html").read_text(encoding="utf-8")
    assert Path("plan/schedule.inp").exists()
    Path("heavier.dss").write_text("redirect moved.dss\nedit load.611c kw=300\n")
    code, out, err = run("validate plan/result.json --feeder heavier.dss --samples 0")
    assert (code, out[:17]) == (4, "Validation FAILED")
    assert err.startswith("Warning: The feeder")
    Path("other.dss").write_text("redirect moved.dss\nnew load.more bus1=671 kv=4.16 kw=1\n")
    assert "has other loads" in run("validate plan --feeder other.dss")[2]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("solve model.inp --sig 0.1", 2, "unrecognized"),
        ("solve missing.inp", 2, "missing.inp"),
        ("solve feeder.dss model.inp", 2, "feeder.dss"),
        ("solve model.inp --encoding klingon", 2, "klingon"),
        ("solve net1.inp --sigma 0.1", 2, "sigma needs a feeder"),
        ("solve model.inp --disconnect 9", 2, "add --pump ID=BUS"),
        ("solve model.inp --disconnect 9 --pump 9,drive=fixed", 2, "give its bus"),
        ("solve model.inp --pump 99=671", 2, "Did you mean '9'"),
        ("solve model.inp --pump 9=6711", 2, "'671'"),
        ("solve model.inp --disconnect 9 --pump 9", 2, "as in 9=671"),
        ("solve model.inp --pump 9=671,driv=fixed", 2, "Did you mean 'drive'"),
        ("solve model.inp --sigma 4", 2, "0.04 means 4 %"),
        ("solve model.inp --sigma 0,04", 2, "--sigma: '0,04' is not a number"),
        ("solve model.inp --sigma nan%", 2, "finite"),
        ("solve model.inp --horizon 24", 2, "give a unit"),
        ("solve model.inp --voltage-limits 0.95", 2, "with a colon"),
        ("solve model.inp --energy-price 0,1", 2, "decimal point"),
        ("solve model.inp --energy-price missing.csv", 2, "missing.csv"),
        ("solve model.inp --policy none", 2, "'affine' or 'curtail'"),
        ("solve model.inp --samples -1", 2, "--samples is -1"),
        ("validate model.inp", 2, "is not JSON"),
        ("sweep model.inp --vary sigmas 0.1", 2, "Did you mean 'sigma'"),
        ("sweep model.inp --vary sigma", 2, "followed by all its values"),
        ("sweep model.inp --vary sigma 0.1 --workers -1", 2, "--workers is -1"),
        ("solve model.inp --sigma 0.2", 3, "add --monitor "),
        ("solve model.inp --power-flow lin3distflow --time-limit 0s", 5, "time"),
    ],
)
def test_a_failure_has_its_code_and_its_cause_and_writes_nothing(run, line, code, message):
    before = contents()
    outcome = run(line and f"{line} --out new/plan")
    assert outcome[:2] == (code, "")
    assert message in outcome[2]
    assert contents() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("model.inp --out model.inp", "is not a folder"),
        ("model.inp --out model.inp/plan", "is not a folder"),
        ("schedule.inp --out .", "is an input"),
        ("model.inp --out .", "not from an earlier run"),
        ("model.inp --out blocked", "cannot be replaced"),
        (f"model.inp --out {'x' * 300}", "--out: cannot write"),
    ],
    ids=lambda text: text[:25],
)
def test_an_unusable_folder_is_found_before_the_work(run, arguments, message):
    shutil.copy("model.inp", "schedule.inp")
    os.makedirs("blocked/rule.csv")
    before = contents()
    code, _, err = run(f"solve {arguments} {FAST}")
    assert (code, len(err.splitlines())) == (2, 1)
    assert message in err
    assert contents() == before


def test_a_schedule_that_fails_validation_is_not_left_to_be_used(run, monkeypatch):
    assert run(f"solve model.inp {FAST} --out plan")[0] == 0
    Path("plan/mine.txt").touch()
    solve = wv.VoltageSupport.solve

    def weakened(support, **options):
        result = solve(support, **options)
        return replace(result, reserve_down_kw=result.reserve_down_kw / 2)

    monkeypatch.setattr(wv.VoltageSupport, "solve", weakened)
    code, out, _ = run(f"solve model.inp {FAST} --out plan")
    assert (code, out[:17]) == (4, "Validation FAILED")
    assert sorted(os.listdir("plan")) == ["mine.txt", "report.html", "validation.csv"]
    assert "do not use this schedule" in Path("plan/report.html").read_text(encoding="utf-8")


def test_sweep_writes_its_table_and_resumes(run):
    line = (
        f"sweep model.inp {FAST} --vary sigma 4% 0.2 --vary pump 9=671 9=632 --policy curtail --workers 0 --out study"
    )
    code, out, err = run(line)
    assert code == 0
    assert "solving 4 of 4" in err
    assert "Whatever the pumps do" in out
    table = pd.read_csv("study/sweep.csv", index_col="case")
    assert table[["sigma", "pump"]].to_numpy().tolist() == [[s, p] for s in ("4%", "0.2") for p in ("9=671", "9=632")]
    expected = wv.read_inpfile("model.inp").voltage_support.solve("convex", "lin3distflow", "curtail")
    assert table.at[0, "cost"] == pytest.approx(expected.cost)
    assert table["cost"].isna().tolist() == [False, False, True, True]
    before = contents()
    assert run(line)[2] == f"4 of 4 done: 4 found in {Path('study/cases').absolute()}\n"
    assert contents() == before
    assert run(f"sweep model.inp {FAST} --vary sigma 0.2 --workers 0")[0] == 3


@pytest.mark.slow
def test_sweep_on_a_dask_scheduler(run):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    line = f"sweep model.inp {FAST} --vary sigma 0.03 0.04 --quiet"
    with distributed.LocalCluster(**options) as cluster:
        outcome = run(f"{line} --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks >= 2
    assert outcome[:2] == run(f"{line} --workers 0")[:2]


@pytest.mark.parametrize("command", ["", "demo", "plan", "solve", "validate", "sweep"])
def test_help(run, command):
    code, out, _ = run(f"{command} --help")
    assert code == 0
    assert out.startswith(f"usage: wntr-voltage {command}")
    assert "130 interrupted" in out


@pytest.mark.slow
def test_a_console_that_is_not_utf8():
    Path("net1.inp").write_text(
        Path("net1.inp")
        .read_text()
        .replace("[JUNCTIONS]", "[JUNCTIONS]\n Łódź 700 1", 1)
        .replace("[PIPES]", "[PIPES]\n new 10 Łódź 10 8 100", 1),
        encoding="utf-8",
    )
    line = "solve net1.inp feeder.dss --pump 9=671 --horizon 1h --min-pressure Łódź=10 --samples 0"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252:strict"}
    done = subprocess.run([sys.executable, "-m", "wntr_voltage", *line.split()], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert "\\u0141ód\\u017a".encode("cp1252") in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="signals a process group, as a terminal does")
@pytest.mark.parametrize(
    ("line", "cue", "kept"),
    [
        ("solve model.inp", "validated 100", []),
        ("sweep model.inp --vary sigma 0.2 0.04 --workers 1", "1 of 2", ["out"]),
    ],
)
@pytest.mark.slow
def test_ctrl_c_leaves_nothing_but_finished_cases(folder, line, cue, kept):
    os.mkdir("temporary")
    before = os.listdir()
    with subprocess.Popen(
        [sys.executable, "-m", "wntr_voltage", *f"{line} {FAST} --samples 1000000 --out out".split()],
        env=os.environ | {"TMPDIR": str(folder / "temporary")},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            next(text for text in process.stderr if text.startswith(cue))
            os.killpg(process.pid, signal.SIGINT)
            rest = [text for text in process.stderr if not text.startswith("validated")]
            assert (process.wait(), rest) == (130, ["Interrupted.\n"])
        finally:
            process.kill()
    assert sorted(os.listdir()) == sorted(before + kept)
    assert len(list(Path().glob("out/**/*.*"))) == len(kept)
    assert os.listdir("temporary") == []


def test_verbose_shows_the_passes_of_the_search(run):
    wntr.network.write_inpfile(wv.read_inpfile(wntr.library.model_library.get_filepath("Net1")), "net1.inp")
    feeder = Path(__file__).parents[2] / "examples" / "town.dss"
    line = f"solve net1.inp {feeder.as_posix()} --pump 9=centre --horizon 2h --samples 0 --quiet"
    (code, _, verbose), (_, _, plain) = run(f"{line} --verbose"), run(line)
    assert code == 0 and "The relaxation costs" in verbose and "relaxation" not in plain
