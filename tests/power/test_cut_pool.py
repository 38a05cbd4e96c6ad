"""Cuts that are learnt on one position of the taps must not forbid what is safe on another."""

import numpy as np
import pytest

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


@pytest.mark.parametrize("seed", range(20))
def test_the_failed_dispatch_stays_cut_off_and_the_safe_one_is_spared(seed):
    rng = np.random.default_rng(seed)
    failed, safe = failure(at(*rng.uniform(60, 100, 2)), rng.normal(0, 1e-4, 2), -1e-3), at(*rng.uniform(1, 50, 2))
    (cut,) = CutPool(()).tightened(failed, [safe, failed.dispatch], np.full(2, 100.0), False).cuts
    assert cut.margin(failed.dispatch) <= -1e-3 and cut.margin(safe) >= 0
