"""The folder of a study."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import wntr_voltage as wv
from wntr_voltage.studies.store import Store

OPTIONS = {"head_loss": "convex", "power_flow": "lin3distflow", "samples": 2}
FROZEN = Path(__file__).parent / "study_v1"


def sweep(wn, folder, sigmas=(0.04,), **options):
    """The table, and how many cases were solved for it."""
    lines = []
    table = wv.sweep(wn, {"sigma": sigmas}, "serial", folder=folder, progress=lines.append, **(OPTIONS | options))
    return table, sum(" done: case " in line for line in lines)


@pytest.fixture
def wn():
    return wv.examples.paper_case(0.04, 1)


def test_only_missing_and_damaged_cases_are_solved(wn, tmp_path):
    sigmas = [0.2, 0.03, 0.04, 0.035]
    expected, _ = sweep(wn, None, sigmas)
    assert sweep(wn, tmp_path / "new" / "study", sigmas[2::-1])[1] == 3
    damaged = next(path for path in (tmp_path / "new" / "study").iterdir() if '"ok"' in path.read_text())
    damaged.write_text(damaged.read_text()[:100])
    for count in (2, 0):
        table, solved = sweep(wn, tmp_path / "new" / "study", sigmas)
        assert solved == count
        assert_frame_equal(table, expected, check_exact=True)


def edited_feeder(wn, folder, addition):
    path = folder / "copy.dss"
    path.write_text(Path(wn.voltage_support.feeder.reference.path).read_text() + addition)
    wn.voltage_support.feeder = wv.read_feeder(path, load_shape=[1.0])


@pytest.mark.parametrize(
    ("change", "options", "solved"),
    [
        (lambda wn, folder: edited_feeder(wn, folder, ""), {}, 0),
        (lambda wn, folder: edited_feeder(wn, folder, "\nedit load.611c kw=100\n"), {}, 1),
        (lambda wn, folder: setattr(wn.get_link("10"), "roughness", 99), {}, 1),
        (lambda wn, folder: setattr(wn.get_node("2"), "formulation", "valve"), {}, 1),
        (lambda wn, folder: setattr(wn.voltage_support, "tank_margin", 0.1), {}, 1),
        (None, {"load_scale": 0.99}, 1),
        (None, {"load_shape": [0.99]}, 1),
        (None, {"policy": "curtail"}, 1),
        (None, {"samples": 3}, 1),
        (None, {"seed": 1}, 1),
    ],
)
def test_any_change_of_the_question_is_solved_anew(wn, tmp_path, change, options, solved):
    sweep(wn, tmp_path)
    if change:
        change(wn, tmp_path)
    assert sweep(wn, tmp_path, **options)[1] == solved


def test_a_price_file_counts_by_its_content(wn, tmp_path):
    costs = []
    for price in (0.1, 0.2):
        (tmp_path / "price.csv").write_text(f"time,price\n0:00,{price}\n12:00,1.0\n")
        costs.append(sweep(wn, tmp_path, energy_price_per_kwh=tmp_path / "price.csv")[0].at[0, "energy_cost"])
    assert costs[1] == pytest.approx(2 * costs[0])


def test_a_solver_failure_is_tried_again(wn, tmp_path):
    assert [sweep(wn, tmp_path, time_limit=0)[1] for _ in range(2)] == [1, 1]


def test_reads_version_1_and_no_later_one(tmp_path):
    (path,) = shutil.copytree(FROZEN, tmp_path / "study").iterdir()
    store = Store(path.parent, "")
    row = store.load(path.stem)
    assert (row["status"], row["cause"], round(row["energy_kwh"], 2), len(row)) == ("ok", "", 671.61, 13)
    shutil.copy(path, path.with_stem("renamed"))
    assert store.load("renamed") is None
    path.write_text(path.read_text().replace('"version": 1', '"version": 2'))
    assert store.load(path.stem) is None
