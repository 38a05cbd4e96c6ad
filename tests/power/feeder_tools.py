"""Stand-ins and independent references for the tests of the voltage side."""

from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from wntr_voltage.cuts.generator import VoltageLimits
from wntr_voltage.power.feeder import PumpSite
from wntr_voltage.power.reading import read_feeder
from wntr_voltage.power.study import FeederStudy
from wntr_voltage.problem.dispatch import Dispatch
from wntr_voltage.validation.voltage import VoltageCheck

PAPER = Path(str(files("wntr_voltage") / "data" / "paper_feeder.dss"))
PAPER_DAY = (0.93, 0.92, 0.91, 0.91, 0.92, 0.94, 0.97, 0.99, *[1.0] * 13, 0.99, 0.97, 0.95)
PAPER_KW, PAPER_LEAST_KW, PAPER_MOST_KW = 671.61, 3 * (1.09 * 25 - 22.88), 3 * (1.09 * 390 - 22.88)
PAPER_PUMP = PumpSite("9", "671", 3 / 10**0.5)
STOCK = Path(__file__).parents[3] / "shared" / "data" / "feeders"


def stock(name):
    if not (STOCK / name).exists():
        pytest.skip("the stock feeders are not here")
    return STOCK / name


def study_of(feeder, sites, sigma, limits=(0.95, 1.05), monitor=None, periods=None):
    periods = periods or len(feeder.reference.load_shape or [1])
    return FeederStudy(
        feeder, tuple(sites), sigma, limits, monitor, tuple(range(0, 3600 * periods, 3600)), 3600, periods
    )


def paper_study(sigma, shape=None, **more):
    return study_of(read_feeder(PAPER, load_shape=shape), [PAPER_PUMP], sigma, **more)


def cheapest(limits, policy, periods, least, most, mean=None, price=0.1, drift=0.0):
    """A stand-in for the water side: the cheapest dispatch under the cuts, at a given mean power if any. Or None."""
    count = len(most)
    size = periods * 3 * count
    place = np.arange(size).reshape(periods, 3, count)
    rows, bounds, equal, levels = [], [], [], []

    def row(*terms):
        values = np.zeros(size)
        for where, value in terms:
            values[where] = value
        return values

    for t in range(periods):
        cuts = limits.cuts(t)
        for constant, slope in zip(cuts.constant, cuts.slope):
            rows.append(row((place[t], -1e5 * slope[:3])))
            bounds.append(1e5 * (constant + drift * slope[3:].sum()))
        for k, (power, down, up) in enumerate(place[t].T):
            rows += [row((power, -1), (down, 1)), row((power, 1), (up, 1))]
            bounds += [-least[k], most[k]]
            if policy == "affine":
                equal.append(row((down, 1), (up, -1)))
                levels.append(0)
    for k in range(count if mean is not None else 0):
        equal.append(row((place[:, 0, k], 1 / periods)))
        levels.append(mean[k])
    cost = np.full((periods, 3, count), 0.01)
    cost[:, 0] = np.reshape(price, (-1, 1))
    solution = linprog(cost.ravel(), rows, bounds, equal or None, levels or None)
    if solution.status != 0:
        return None
    power, down, up = solution.x.reshape(periods, 3, count).transpose(1, 0, 2)
    return Dispatch(power, down, up, np.full_like(power, drift), np.full_like(power, drift))


def solved(study, power_flow, policy, most, least=None, together=False, **water):
    """The dispatch, the answer and the number of rounds; or None where the cuts leave no dispatch."""
    most = np.array(most, dtype=float)
    limits = VoltageLimits(study, power_flow, policy, most, together)
    for rounds in range(1, 26):
        dispatch = cheapest(limits, policy, len(study.times), 0 * most if least is None else least, most, **water)
        if dispatch is None:
            return None
        if limits.refine(dispatch):
            return dispatch, limits.answer(dispatch), rounds
    raise AssertionError("the rounds did not end")


def power_of(dispatch, t, fractions):
    reserve = np.where(fractions > 0, dispatch.reserve_up_kw[t], dispatch.reserve_down_kw[t])
    return dispatch.scheduled_kw[t] + fractions * reserve


def trial_errors(rule, t, count, seed=0):
    """The rule's corners, points on the way to them, corners near them, and random points and corners."""
    random, sigma = np.random.default_rng(seed), rule.sigma
    uniform = random.uniform(-1, 1, (count, len(sigma))) * sigma
    parts = [np.zeros((1, len(sigma))), uniform[: count // 4], np.sign(uniform[: count // 4]) * sigma]
    for corner in rule.corners(t)[:3]:
        kept = random.uniform(size=(count // 4, len(sigma))) < random.uniform(0.5, 1, (count // 4, 1))
        parts += [np.outer(np.linspace(-1, 1, 11), corner), np.where(kept, corner, -corner)]
    return np.vstack(parts)


def checked(study, power_flow, dispatch, rule, count=40):
    """The worst margin of each kind by `VoltageCheck`."""
    worst = {}
    with VoltageCheck(study, power_flow, dispatch.scheduled_kw) as check:
        for t in range(len(study.times)):
            errors = np.vstack([check.worst_corners(t), rule.corners(t), trial_errors(rule, t, count)])
            power = power_of(dispatch, t, rule.fractions(t, errors))
            for margin in check.margins(t, errors, power, [f"case {k}" for k in range(len(errors))]):
                if margin.kind not in worst or margin.value < worst[margin.kind].value:
                    worst[margin.kind] = margin
    return worst


def random_feeder(path, seed, buses=6, loads=6, extra="", load_kw=(150, 450)):
    """Write an unbalanced radial feeder of buses b0, b1, ... with single-phase loads d0, d1, ..."""
    random = np.random.default_rng(seed)
    lines = [
        "clear",
        "new circuit.random bus1=b0 basekv=4.16 pu=1.02 r1=0.01 x1=0.03 r0=0.02 x0=0.05",
        "new linecode.c nphases=3 units=km cmatrix=[0|0 0|0 0 0]",
        "~ rmatrix=[0.22|0.09 0.21|0.1 0.08 0.23] xmatrix=[0.63|0.31 0.65|0.26 0.24 0.64]",
    ]
    for k in range(1, buses):
        parent, length = random.integers(k // 2, k), random.uniform(0.2, 0.6)
        lines.append(f"new line.l{k} bus1=b{parent} bus2=b{k} linecode=c length={length:.3f} units=km")
    for k in range(loads):
        place, kw, pf = f"b{random.integers(1, buses)}.{k % 3 + 1}", random.uniform(*load_kw), random.uniform(0.85, 1)
        lines.append(f"new load.d{k} bus1={place} phases=1 kv=2.4018 kw={kw:.2f} pf={pf:.3f} vminpu=0.7 vmaxpu=1.3")
    path.write_text("\n".join([*lines, extra, "set voltagebases=[4.16, 0.48]", "calcvoltagebases", ""]))
    return path


def binding_limits(study, power_flow, kw, share=0.5, side=0):
    """Limits of which one lies `share` of the way from the forecast's worst node to that at the worst corner."""
    kw = np.array([kw] * len(study.times), dtype=float)
    wide = replace(study, limits=(0.0, 2.0))
    forecast, corner = np.inf, np.inf
    with VoltageCheck(wide, power_flow, kw) as check:
        for t in range(len(study.times)):
            errors = np.vstack([0 * wide.load_sigma, check.worst_corners(t)])
            names = [""] * len(errors)
            forecast = min(forecast, check.margins(t, errors[:1], kw[:1], names)[side].value)
            corner = min(corner, check.margins(t, errors, np.tile(kw[t], (len(errors), 1)), names)[side].value)
    room = round(forecast + share * (corner - forecast), 4)
    return (0.5, round(2 - room, 4)) if side else (room, 1.5)


def reachable_limits(study, power_flow, kw):
    """A lower limit halfway between the worst corner's voltage with the pumps at `kw` and with them off."""
    on, off = (binding_limits(study, power_flow, power, 1.0)[0] for power in (kw, 0 * np.array(kw)))
    return (on + off) / 2, 1.5
