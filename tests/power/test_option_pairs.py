"""Each of the feeder's options is solved and validated with each of the water's, under a voltage limit that binds."""

import itertools

import pytest
import wntr
from days_in_opendss import REGULATOR, feeder_file

import wntr_voltage as wv

HOURS = 2
# Options in one group go together. The quick test takes group with group, and the slow one each pair by itself.
FEEDER = [
    {"live": {"feeder_controls": "live"}, "meter error": {"meter_error_pu": 0.001}, "no_worse": {"no_worse": True}},
    {"affine": {"policy": "affine"}, "source error": {"source_error_pu": 0.002}, "loading": {"max_loading": 2}},
    {"lin3distflow": {"power_flow": "lin3distflow"}, "wye": {"wiring": "wye"}, "monitor": {"monitor": ["w.1"]}},
    {"line to line": {"line_to_line": True}, "load scale": {"load_scale": 0.9}, "by load": {"sigma": {"town": 0.03}}},
]
WATER = [
    {"fixed": {"drive": "fixed"}, "starts": {"max_starts": 1}, "demand charge": {"demand_charge_per_kw": 0.01}},
    {"demand error": {"demand_sigma": 0.03}, "cap": {"max_power_kw": 90}, "half hours": {"period": 1800}},
    {"replan": {"start": 3600}, "margin": {"tank_margin": 0.1}, "preferred flows": {"flow_range": "preferred"}},
    {"booster tank": {"formulation": "booster"}, "pressure": {"min_pressure": 30}},
    {"kept controls": {"controls": "keep"}, "start cost": {"start_cost": 0.1}},
]


def taken(options, *names):
    return {name: options.pop(name) for name in names if name in options}


def solved(folder, *groups):
    options = {name: value for group in groups for each in group.values() for name, value in each.items()}
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.options.time.start_clocktime = 16 * 3600
    wn.get_node("2").formulation = options.pop("formulation", "floating")
    linear = options.get("power_flow") == "lin3distflow"
    path = feeder_file(folder, "" if linear else REGULATOR)
    feeder = wv.read_feeder(path, **taken(options, "line_to_line", "load_scale"))
    pump = wv.PumpConnection("w", **taken(options, "drive", "max_starts", "wiring", "flow_range", "start_cost"))
    method = {"policy": "curtail"} | taken(options, "policy", "power_flow", "start")
    if "start" in method:
        method["tank_levels"] = {"2": 36.0}
    settings = {"sigma": 0.03, "energy_price_per_kwh": -0.1, "reserve_price_per_kwh": 0.001, "final_level": {"2": 31}}
    support = wn.add_voltage_support(
        feeder, {"9": pump}, horizon=3600 * HOURS, voltage_limits=(0.8, 1.2), **settings | options
    )
    lowest = support.solve(**method).lower.voltage_pu.min().min()
    support.voltage_limits = lowest + 3e-4, 1.2
    return support.solve(**method), lowest


def check(folder, feeder, water):
    result, lowest = solved(folder, feeder, water)
    validation = result.validate(1)
    assert validation.passed, validation
    assert "no_worse" in feeder or result.lower.voltage_pu.min().min() > lowest + 2e-4


@pytest.mark.ci
@pytest.mark.parametrize("water", WATER, ids=", ".join)
@pytest.mark.parametrize("feeder", FEEDER, ids=", ".join)
def test_groups_of_options(feeder, water, tmp_path):
    check(tmp_path, feeder, water)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feeder", "water"),
    list(itertools.product(*([{name: group[name]} for group in side for name in group] for side in (FEEDER, WATER)))),
    ids=", ".join,
)
def test_each_pair_alone(feeder, water, tmp_path):
    check(tmp_path, feeder, water)
