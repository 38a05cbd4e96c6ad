"""The cuts on the pumps' powers, as the relaxation and the beam see them: by each mode's part in them."""

import numpy as np

from ...arrays import Floats
from ...problem.accounts import COST
from ...problem.dispatch import DOWN, DRIFT_DOWN, DRIFT_UP
from ...problem.limit import SPARE
from ...problem.terms import Measure
from .merit import Merit
from .period_summary import Summary


def cut_terms(merit: Merit, t: int, summary: Summary) -> Floats:
    """Each mode's part in each cut of period `t`, as (modes, 3, cuts): in its margin, in what all its reserve would
    add to that margin, and in the price of that reserve. Margins are on the scale of metres.
    """
    problem, cuts = merit.problem, merit.cuts[t]
    scheduled, by_down, by_up, _, _ = (cuts.slope[:, :, summary.drives] * merit.cut_scale[t][:, None, None]).transpose(
        1, 2, 0
    )
    (mean, least, most), (down, up) = summary.kw.swapaxes(0, 1), summary.reserve_kw.swapaxes(0, 1)
    price = merit.copies.accounts.weights[Measure.RESERVE][COST, t, summary.drives, None]
    price = price * problem.horizon.period / 3600
    ways = [(down, by_down, price), (up, by_up, price)]
    if problem.symmetric:
        ways = [(np.minimum(down, up), by_down + by_up, 2 * price)]
    margin = mean @ scheduled + by_drift(merit, t, summary, mean - least, most - mean)
    if np.any(cuts.at_rest):
        # The other groups' pumps are taken to run.
        on = np.ones((len(mean), len(problem.drives)), dtype=bool)
        on[:, summary.drives] = summary.on
        margin += (cuts.constant_with(on) - cuts.constant) * merit.cut_scale[t]
    gain = sum(kw @ np.maximum(slope, 0) for kw, slope, _ in ways)
    return np.stack([margin, gain, sum(kw @ (rate * (slope > 0)) for kw, slope, rate in ways)], axis=1)


def by_drift(merit: Merit, t: int, summary: Summary, down_kw: Floats, up_kw: Floats) -> Floats:
    """What so much more drift of a group's (..., drives) adds to the margin of each cut."""
    slope = merit.cuts[t].slope[:, :, summary.drives] * merit.cut_scale[t][:, None, None]
    return down_kw @ slope[:, DRIFT_DOWN].T + up_kw @ slope[:, DRIFT_UP].T


def cut_cost(terms: Floats) -> tuple[Floats, Floats]:
    """The price of the reserve that whole margins call for, and what they still miss with all of it."""
    margin, gain, price = np.moveaxis(terms, -2, 0)
    needed = np.clip(-margin / np.maximum(gain, 1e-9), 0, 1)
    return (needed * price).max(axis=-1, initial=0), np.maximum(-margin - gain, 0).sum(axis=-1)


def share_down(merit: Merit, t: int, terms: Floats) -> Floats:
    """The share of the drives' reserve down that whole margins call for."""
    margin, gain, _ = np.moveaxis(terms, -2, 0)
    downwards = (merit.cuts[t].slope[:, DOWN] > 0).any(axis=1) | merit.problem.symmetric
    return (np.clip(-margin / np.maximum(gain, 1e-9), 0, 1) * downwards).max(axis=-1, initial=0)


def best_case(terms: Floats) -> Floats:
    """For each cut, the terms of the mode that leaves it most."""
    return terms[(terms[:, 0] + terms[:, 1]).argmax(axis=0), :, np.arange(terms.shape[2])].T


def cut_constants(merit: Merit, t: int) -> Floats:
    return np.outer([1, 0, 0], merit.cuts[t].constant * merit.cut_scale[t] - SPARE / 2)
