"""What was written against a release, or stored with it, still works. The files here were made by those releases."""

import json
import shutil
from pathlib import Path

import pytest
from surface import surface

import wntr_voltage as wv

HERE = Path(__file__).parent


@pytest.mark.parametrize("frozen", sorted(HERE.glob("surface_*.json")), ids=lambda path: path.stem)
def test_every_name_argument_default_and_flag_is_still_there(frozen):
    now, then = surface(), json.loads(frozen.read_text())
    assert then.keys() <= now.keys()
    for name, released in then.items():
        by_position = [argument for argument in released if argument[0] != "*"]
        # An argument that was required may have gained a default.
        current = [bare if (bare := argument.partition("=")[0]) in released else argument for argument in now[name]]
        assert current[: len(by_position)] == by_position, name
        assert {argument.lstrip("*") for argument in released} <= {argument.lstrip("*") for argument in current}, name
        assert all("=" in argument for argument in now[name] if argument not in released), name


def test_stored_settings_open_whole():
    support = wv.read_inpfile(HERE / "stored_0_1_0" / "model.inp").voltage_support
    assert support.pumps == {"9": wv.PumpConnection("works", max_starts=3, min_run=7200)}
    assert (support.sigma, support.horizon, support.min_pressure) == (0.04, 14400, {"32": 25.0})
    assert support.energy_price_per_kwh == (0.1, 0.05, 0.1, 0.2) and support.feeder.buses[-1] == "works"


@pytest.mark.parametrize("pumps", [{}, {"pumps": {"9": "centre"}}], ids=["as stored", "with the default speed_range"])
def test_a_study_is_resumed_and_not_solved_again(tmp_path, pumps):
    wn, told = wv.read_inpfile(HERE / "stored_0_1_0" / "model.inp"), []
    folder = shutil.copytree(HERE / "stored_0_1_0" / "study", tmp_path / "study")
    table = wv.sweep(wn, {"sigma": [0.01, 0.02]}, "serial", folder=folder, progress=told.append, samples=2, **pumps)
    stored = {json.loads(path.read_text())["row"]["cost"] for path in folder.iterdir()}
    assert told == [f"2 of 2 done: 2 found in {folder}"] and set(table["cost"]) <= stored


def test_stored_settings_with_the_keys_added_since_open_whole():
    support = wv.read_inpfile(HERE / "stored_settings" / "every_key.inp").voltage_support
    pump = wv.PumpConnection("works", site="north", unavailable=[(3600, 7200)], flow_range="preferred")
    assert support.pumps == {"9": pump} and support.max_power_kw == {"north": (70, None, 70, 80)}
    assert (support.demand_sigma, support.controls, support.no_worse) == ({"32": 0.04}, "keep", True)
    assert (support.feeder_controls, support.source_error_pu, support.meter_error_pu) == ("live", 0.003, 0.002)
    assert (support.max_loading, support.policy, support.currency) == (0.9, "curtail", "€")
    assert support.feeder.reference.day == 3 and support.feeder.reference.line_to_line
