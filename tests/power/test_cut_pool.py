"""Cuts that are learnt on one position of the taps must not forbid what is safe on another."""

import numpy as np
import pytest
import wntr
from feeder_tools import stock

import wntr_voltage as wv
from wntr_voltage.cuts.pool import CutPool
from wntr_voltage.cuts.separation import Separation
from wntr_voltage.problem.dispatch import POWER


def at(*kw):
    dispatch = np.zeros((5, len(kw)))
    dispatch[POWER] = kw
    return dispatch


def failure(dispatch, slopes, margin):
    return Separation(
        dispatch, "taps", 1e-5, False, True, np.zeros(1), np.array([slopes]), {"forecast": np.array([margin])}
    )


def test_a_step_of_the_taps_turns_a_cut_round():
    """More power relieves an upper limit, but at 115 kW a regulator has stepped up, and 96 kW was safe."""
    failed = failure(at(115.0), [6e-5], -5e-3)
    (plain,) = CutPool(()).tightened(failed, [], np.array([150.0]), False).cuts
    (tilted,) = CutPool(()).tightened(failed, [at(0.0), at(95.0), at(97.0)], np.array([150.0]), False).cuts
    assert plain.margin(at(96.0)) < 0 < plain.margin(at(200.0))
    assert min(tilted.margin(at(kw)) for kw in (0.0, 95.0, 96.0, 97.0)) > 0 > tilted.margin(at(100.0))


def test_a_tilt_gives_up_no_safe_dispatch_for_another():
    failed = failure(at(36.0), [1.4e-5], -6e-4)
    (cut,) = CutPool(()).tightened(failed, [at(17.0), at(89.0)], np.array([100.0]), False).cuts
    assert cut.margin(at(89.0)) > 0 > cut.margin(at(36.0))


@pytest.mark.parametrize("seed", range(20))
def test_the_failed_dispatch_stays_cut_off_and_the_safe_one_is_spared(seed):
    rng = np.random.default_rng(seed)
    failed, safe = failure(at(*rng.uniform(60, 100, 2)), rng.normal(0, 1e-4, 2), -1e-3), at(*rng.uniform(1, 50, 2))
    (cut,) = CutPool(()).tightened(failed, [safe, failed.dispatch], np.full(2, 100.0), False).cuts
    assert cut.margin(failed.dispatch) <= -1e-3 and cut.margin(safe) >= 0


@pytest.mark.ci
@pytest.mark.parametrize(
    ("bus", "drive", "settings"),
    [
        ("13", "fixed", {"sigma": 0.1, "voltage_limits": (0.97, 1.04)}),
        ("300", "variable", {"sigma": 0.05, "voltage_limits": (0.97, 1.04), "feeder_controls": "live"}),
    ],
)
def test_no_worse_finds_the_narrow_way_that_the_own_operation_takes(bus, drive, settings):
    shape = [1 - 0.002 * (hour - 15) if 15 <= hour < 20 else 0.7 + 0.004 * hour for hour in range(24)]
    feeder = wv.read_feeder(stock("ieee123/IEEE123Master.dss"), load_shape=shape if drive == "fixed" else None)
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    pumps = {"9": wv.PumpConnection(bus, drive=drive)}
    result = wn.add_voltage_support(feeder, pumps, no_worse=True, **settings).solve()
    assert result.validate(10).passed and any("no_worse: the upper voltage" in note for note in result.notes)
