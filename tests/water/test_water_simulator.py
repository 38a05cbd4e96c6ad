"""The simulator against EPANET, which runs the original text of each model under its own controls."""

import numpy as np
import pytest
from simulated import distance_from_epanet, first_volumes, runs, simulator
from small_networks import CHOICES, VALVE_SETTINGS, Model, epanet

from wntr_voltage.epanet.full_tanks import make_full_tanks_shut
from wntr_voltage.epanet.text import InpText
from wntr_voltage.water.givens import Orders

# Metres of head, m3/s and kW.
TOLERANCE = np.array([0.01, 1e-4, 0.05])
ALONE = [{name: value} for name, values in CHOICES.items() if name != "valve_status" for value in values[1:]]
TOGETHER = [
    {},
    *({"headloss": "D-W", "viscosity": viscosity, "units": "GPM"} for viscosity in (25, 400)),
    *({"headloss": formula, "minor": True} for formula in ("D-W", "C-M")),
    *({"emitter": exponent, "units": "GPM"} for exponent in (0.5, 0.8, 1.3)),
    *({"gravity": 1.15, "units": "GPM", **more} for more in ({"emitter": 0.8}, {"pressure_driven": 0.5})),
    *({"gravity": 1.15, "valve": (kind, VALVE_SETTINGS[kind][0])} for kind in ("PRV", "PSV", "PBV")),
    *({"curve": curve, "speeds": "pattern", "efficiency": True} for curve in CHOICES["curve"]),
    *(
        {"valve": (kind, settings[0]), "valve_status": status, "minor": True}
        for kind, settings in VALVE_SETTINGS.items()
        for status in CHOICES["valve_status"][1:]
    ),
    {"step": 7200, "pattern_step": 7200},
    {"pressure_driven": 0.5, "inflow": True, "categories": True},
    {"tank": None, "booster": True},
]


@pytest.mark.parametrize("features", ALONE + TOGETHER, ids=str)
def test_each_element_and_option(features):
    np.testing.assert_array_less(distance_from_epanet(Model(1, **features), 2.2), TOLERANCE)


@pytest.mark.parametrize("seed", range(20))
def test_random_mixtures_in_both_versions(seed):
    """In US units, since the two versions read some SI files differently."""
    model = Model.drawn(seed, units="GPM")
    for version in (2.2, 2.3):
        np.testing.assert_array_less(distance_from_epanet(model, version), TOLERANCE)


@pytest.mark.parametrize("kind", ["PRV", "PSV", "FCV"])
def test_the_valve_settings_reach_each_state(kind):
    for setting, wanted in zip(VALVE_SETTINGS[kind], [(True, False), (False, False), (False, True)]):
        ours = simulator(Model(1, valve=(kind, setting)))
        link = ours.network.link_index["V"]
        assert wanted in {(state.active[link], state.shut[link]) for run in runs(ours) for state in run.snapshots}


def test_the_viscosities_reach_each_regime():
    regimes = set()
    for viscosity in CHOICES["viscosity"]:
        ours = simulator(Model(1, headloss="D-W", viscosity=viscosity))
        pipes = ours.network.pipes
        flow = np.abs(runs(ours)[0].snapshots[0].flow[: len(pipes.names)])
        regimes |= set(np.digitize(4 * flow / (np.pi * pipes.diameter * pipes.viscosity), [2000, 4000]))
    assert regimes == {0, 1, 2}


@pytest.mark.parametrize("tank", ["fills", "overflows", "two links"])
def test_the_tanks_do_fill_between_steps(tank):
    found = runs(simulator(Model(1, tank=tank)))
    assert max(run.volume[:, 0, 0].max() for run in found) == 8.0
    assert any(time % 3600 for run in found for time in run.time)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_epanet_23_shuts_every_full_tank_of_a_guarded_file(units):
    random, lost = np.random.default_rng(0), []
    for _ in range(40):
        floor, top, diameter = random.uniform([0, 3, 5], [300, 30, 30]).round(1)
        text = InpText(
            f"[JUNCTIONS]\nJ 0\n[RESERVOIRS]\nR {floor + top + 9}\n"
            f"[TANKS]\nT {floor} {top - 0.1} 1 {top} {diameter} 0\n"
            f"[PIPES]\na J T 10 300 100\nb R J 10 300 100\n[OPTIONS]\nUNITS {units}\n[TIMES]\nDURATION 3\n"
        )
        plain = str(text)
        make_full_tanks_shut(text)
        lost.append([epanet.run(file, 2.3).flow[-1, 0] > 1e-4 for file in (plain, str(text))])
        np.testing.assert_allclose(np.array(text.rows("TANKS")[0][4:6], float), [top, diameter], rtol=1e-8)
    unguarded, guarded = np.sum(lost, axis=0)
    assert unguarded > 0 and guarded == 0


@pytest.mark.parametrize("hold_power", [True, False])
@pytest.mark.parametrize(
    "features",
    [
        {},
        {"curve": "many", "efficiency": True, "suction": True},
        {"curve": "power", "tank": "shaped", "step": 900},
        {"curve": "three", "headloss": "D-W", "minor": True, "emitter": 0.8, "pressure_driven": 0.5},
        {"tank": "overflows", "check_valves": True},
        *({"valve": (kind, settings[0])} for kind, settings in VALVE_SETTINGS.items()),
    ],
    ids=str,
)
def test_derivatives_match_finite_differences(features, hold_power):
    ours = simulator(Model(2, booster=True, **features), ("P1", "P2"), hold_power)
    settings = [40.0, 6.0, 36.0, 7.0] if hold_power else [0.95, 0.97] * 2
    point = np.r_[first_volumes(ours.network), settings]

    def outputs(x, derivatives):
        orders = Orders(np.ones(2, bool), np.full(2, hold_power), x[2:4], x[4:])
        run = ours.run(0, x[:2], orders, np.ones(2, bool), derivatives)
        return np.vstack([run.volume[-1], run.head[-1], 1e3 * run.pump_flow[-1], run.integral(run.pump_kw) / 3600])

    exact = outputs(point, True)[:, 1:]
    # A pump that holds its speed has one setting for both of its ends.
    for k, size in enumerate([1e-2] * 2 + ([1e-2] * 4 if hold_power else [1e-4] * 2)):
        move = size * np.eye(6)[k]
        differences = (outputs(point + move, False) - outputs(point - move, False))[:, 0] / (2 * size)
        np.testing.assert_allclose(exact[:, k], differences, rtol=0.01, atol=2e-3 * np.abs(differences).max())


def test_a_run_from_above_covers_the_heads_behind_an_inlet_that_others_find_shut():
    ours = simulator(Model(1, tank="two links").add("DEMANDS", "far", 40), ("P1",))
    power, yes = np.array([35.0]), np.ones(1, bool)
    full, plain, above = (
        ours.run(0, np.array([level]), Orders(yes, yes, power, power), yes, False, from_above=from_above)
        for level, from_above in ((8.0, False), (7.99, False), (7.99, True))
    )
    highest = [run.head[:, : len(ours.network.junctions), 0].max(axis=0) for run in (full, plain, above)]
    assert (highest[0] - highest[1]).max() > 1 and (highest[0] - highest[2]).max() < 0.02
    np.testing.assert_array_equal(above.volume[-1], plain.volume[-1])
    np.testing.assert_allclose(above.integral(above.pump_flow), plain.integral(plain.pump_flow))
