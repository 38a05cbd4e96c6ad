"""Variants of the paper's case."""

import sys
from dataclasses import replace
from pathlib import Path

import wntr

import wntr_voltage as wv

sys.path.append(str(Path(__file__).parents[1] / "water"))
from small_networks import Model, epanet  # noqa: F401
from solved import assert_export_agrees, coupled, exported  # noqa: F401

LINEAR = {"power_flow": "lin3distflow"}
FORMS = ("convex", "exact")


def assert_holds(result, wn):
    validation = result.validate(20)
    assert validation.passed, validation
    for version in (2.2, 2.3):
        assert_export_agrees(result, wn, version)


def variant(sigma=0.04, hours=24, tanks=("booster", "booster"), floors=None, **settings):
    wn = wv.examples.paper_case(sigma, hours)
    for k, name in enumerate(("2", "3")):
        wn.get_node(name).formulation = tanks[k]
        if floors is not None:
            wn.get_node(name).elevation = floors[k]
    for name, value in settings.items():
        setattr(wn.voltage_support, name, value)
    return wn


def with_valves(sigma=0.01, hours=24, tanks=("valve", "valve"), demand=0.75, **settings):
    """Tanks low enough to fill while demand is low, and high enough to empty while it is high."""
    wn = variant(sigma, hours, tanks, floors=(318.0, 320.0), **settings)
    wn.options.hydraulic.demand_multiplier = demand
    return wn


def add_pump(wn, name, outlet, head=243.84, scale=1.0, bus="671", connect=True):
    """Another supply pump like the paper's, with a reservoir of its own; `scale` multiplies its power."""
    wn.add_reservoir(f"source_{name}", head)
    wn.add_pump(name, f"source_{name}", outlet, "HEAD", "line")
    if connect:
        like = wn.voltage_support.pumps["9"]
        law = tuple(scale * part for part in like.power_law)
        wn.voltage_support.connect(name, replace(like, bus=bus, power_law=law))


def add_zone(wn, name, bus="675"):
    """A separate town with one pump and one booster tank."""
    wn.add_junction(f"town_{name}", base_demand=0.02, demand_pattern="1", elevation=230)
    wn.add_tank(f"tank_{name}", elevation=300, init_level=5, min_level=0, max_level=10, diameter=10)
    wn.get_node(f"tank_{name}").formulation = "booster"
    wn.add_pipe(f"riser_{name}", f"town_{name}", f"tank_{name}", 500, 0.3, 100)
    add_pump(wn, name, f"town_{name}", scale=0.3, bus=bus)


def net1(formulation="floating"):
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.get_node("2").formulation = formulation
    return wn
