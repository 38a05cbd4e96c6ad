"""The README, the docs and the examples run as written."""

import doctest
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import wntr
from matplotlib.image import imread

import wntr_voltage as wv
from wntr_voltage.cli import main
from wntr_voltage.cli.flags import FLAGS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(wntr.library.model_library.get_filepath("Net1"), tmp_path / "my_network.inp")
    shutil.copy(ROOT / "examples" / "town.dss", tmp_path / "my_feeder.dss")
    monkeypatch.chdir(tmp_path)


@pytest.mark.ci
@pytest.mark.parametrize("page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name)
def test_a_page_runs(page, users_folder):
    text = re.sub(r"^```.*$", "", page.read_text(), flags=re.MULTILINE)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0))
    assert attempted and not failed


@pytest.mark.slow
def test_every_command_runs_as_written(users_folder):
    blocks = "".join(block for page in PAGES for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL))
    commands = dict.fromkeys(re.findall(r"wntr-voltage (.*)", blocks))
    assert {command.split()[0] for command in commands} == {"demo", "plan", "solve", "validate", "sweep"}
    assert [command for command in commands if main(shlex.split(command))] == []


def test_the_page_of_the_command_names_every_flag():
    page = (ROOT / "docs" / "command.md").read_text()
    assert [name for name in FLAGS if f"`--{name}`" not in page] == []


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / (name or page.name)
            assert target.exists(), f"{page.name} links to {name}"
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], page.name
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_reference_names_all_that_is_public():
    reference = (ROOT / "docs" / "reference.md").read_text()
    classes = wv.VoltageSupport, wv.Result, wv.Validation, wv.PumpConnection, wv.Case
    names = {*wv.__all__, *(name for c in classes for name in (*dir(c), *getattr(c, "__dataclass_fields__", ())))}
    assert [name for name in sorted(names) if name[0] != "_" and not re.search(rf"\b{name}\b", reference)] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = [line for line in PAGES[0].read_text().splitlines() if "bin/pytest" in line]
    assert command in (ROOT / ".ci" / "run").read_text()


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_table_1():
    table = example("table_1")["main"]()
    np.testing.assert_allclose(table["cost"], table["published cost"], atol=0.01)
    np.testing.assert_allclose(table["range kW"], table["published range"], atol=0.05)


def test_figure_2_shows_that_valves_allow_less_than_boosters(tmp_path):
    figure = example("figure_2")
    valve, booster = figure["feasible"](*np.meshgrid(*[np.linspace(-300, 300, 21)] * 2), tmp_path).values()
    assert 0 < valve.sum() < booster.sum() / 2 and not (valve & ~booster).any()
    assert imread(figure["main"](tmp_path, 21)).std() > 0.05


@pytest.mark.parametrize("name", ["figure_4", "first_run"])
@pytest.mark.slow
def test_a_picture_is_drawn(name, tmp_path):
    assert imread(example(name)["main"](tmp_path)).std() > 0.05


@pytest.mark.slow
def test_replanning_saves_money_and_narrows_the_band():
    before, after = example("replanning")["main"](every_hours=12).to_numpy()
    # A metre in the tank is 186 m3, which take 43 kWh at the dear price of 0.15.
    for_the_same_water = after[0] + 6.5 * max(before[2] - after[2], 0)
    assert for_the_same_water < 0.99 * before[0] and after[1] < before[1] and after[2] > 36.57
