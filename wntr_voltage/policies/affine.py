"""The paper's affine policy (5)-(6) at a given dispatch."""

import numpy as np

from ..arrays import Floats
from ..power.worst_case import NEAR, WorstCaseSearch
from ..problem.dispatch import DOWN, UP
from .counterpart import Certificate, best_rule
from .cut import idle_slopes, worst_drift
from .laws import Law, PolicyResult, per_sigma

_ATTEMPTS = 4
_CORNERS = 6
_CANDIDATES = 24


def affine(search: WorstCaseSearch, dispatch: Floats, sigma: Floats, together: bool, offset: Floats) -> PolicyResult:
    """Find a rule that holds every row, or the cut that shows there is none.

    `offset` is a first guess of how far each row's worst AC margin lies from its linear one.
    """
    ranges = np.minimum(dispatch[DOWN], dispatch[UP])
    drift = worst_drift(search.pumps, dispatch)
    margin = search.margin + (search.pumps * drift).sum(axis=1)
    reach = search.pumps * ranges
    if together:
        reach = reach.sum(axis=1, keepdims=True)

    certificate = None
    for attempt in range(_ATTEMPTS):
        rule = _one_row_rule(margin + offset, search, reach)
        left = margin + offset - np.abs(search.loads + reach @ rule).sum(axis=1)
        if left.min() < -search.tolerance or attempt:
            rule, certificate = best_rule(margin + offset, search.loads, reach, search.tolerance / 4)
        shares = np.broadcast_to(rule, (len(ranges), rule.shape[1]))
        response = ranges[:, None] * shares
        reading, corners = search.worst(search.everything, drift, response=response)
        least = float(reading.value.min())
        if least >= -search.tolerance or search.point.exact:
            break
        measured = reading.value - search.linear(search.everything, corners, drift + corners @ response.T)
        if certificate is not None and left.min() < 0 and _bound(certificate, margin + measured, reach) < least / 2:
            break
        offset = np.minimum(offset, measured) if attempt else measured

    margins = {"joint": np.full(len(margin), least)}
    # Where the rule cancels a row's slopes its corner says little, so keep the one without the rule too.
    tight = np.argsort(reading.value)[:_CANDIDATES]
    both = np.vstack([-np.sign(search.loads[tight]), corners[tight]])
    law = Law(worst_corners(both, np.tile(reading.value[tight], 2)), shares * per_sigma(sigma) if rule.any() else None)
    if least >= -search.tolerance:
        return PolicyResult(
            law, search.bounds(search.everything, corners, drift + corners @ response.T, reading), margins
        )
    if certificate is None:
        certificate = best_rule(margin + offset, search.loads, reach, search.tolerance / 4)[1]
    if search.point.exact:
        margins["joint"][:] = _bound(certificate, margin, reach)
    row = int(certificate.rows[np.argmax(certificate.weights)])
    return PolicyResult(law, reading.least, margins, (row, _slope(certificate, search.pumps, ranges, together)))


def worst_corners(corners: Floats, margins: Floats) -> Floats:
    """The distinct corners of the tightest row and of others that nearly bind."""
    order = np.argsort(margins, kind="stable")[:_CANDIDATES]
    near = order[margins[order] < max(margins.min(), 0) + 3 * NEAR]
    distinct = {corner.tobytes(): corner for corner in corners[near] + 0.0 if corner.any()}
    return np.array(list(distinct.values())[:_CORNERS]).reshape(min(len(distinct), _CORNERS), corners.shape[1])


def _one_row_rule(margin: Floats, search: WorstCaseSearch, reach: Floats) -> Floats:
    """No response if none is needed; else the one that cancels as much as it can of the tightest row's errors."""
    at_risk = np.flatnonzero((margin - search.spread < -search.tolerance) & (search.spread > 0))
    if not len(at_risk):
        return np.zeros((reach.shape[1], search.loads.shape[1]))
    power = np.abs(reach).sum(axis=1)
    row = at_risk[np.argmin((margin - np.maximum(search.spread - power, 0))[at_risk])]
    return np.outer(-np.sign(reach[row]), search.loads[row] / max(search.spread[row], power[row]))


def _bound(certificate: Certificate, margin: Floats, reach: Floats) -> float:
    """The most margin that any rule can leave, by the certificate."""
    rows = certificate.rows
    relief = np.abs(reach[rows].T @ certificate.errors).max(axis=1).sum()
    return float(certificate.weights @ margin[rows] - certificate.loss + relief)


def _slope(certificate: Certificate, pumps: Floats, ranges: Floats, together: bool) -> Floats:
    """How that bound changes with the dispatch. Pumps that move together all serve the same group of loads."""
    pumps = pumps[certificate.rows]
    slope = np.tensordot(certificate.weights, idle_slopes(pumps), axes=1)
    effect = pumps.T @ certificate.errors
    relief = np.abs(effect).max(axis=1)
    if together and ranges.any():
        total = ranges @ effect
        group = np.argmax(np.abs(total))
        relief = effect[:, group] * np.sign(total[group])
    slope[[DOWN, UP]] = relief / 2
    return slope
