"""One period's response, in fractions of the pumps' ranges, for errors in fractions of the loads' forecasts."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

# A reading with an error is acted on that far inside the limit. The pumps then stay for this many errors more: two
# that noise alone can span, and one to spare. Beyond that they give back this share of the excess at each step.
DEAD_BAND, RATE_OF_RETURN = 3, 0.25


@dataclass(frozen=True, eq=False)
class Meter:
    """A limit that the curtail policy defends.

    Attributes
    ----------
    node, bus, side, limit_pu
        The limit; `side` is "lower" or "upper".
    direction
        -1 if the pumps go down for it, +1 if they go up.
    margin, slopes, cushion
        With no response its margin is at least ``margin + slopes . errors - cushion * max|errors / sigma|``.
    gain
        The least and the most margin that a full response gains.
    other_gain
        The least that a full response in the other direction adds to it, usually negative.
    error_pu
        The largest error of a reading.
    """

    node: str
    bus: str
    side: str
    limit_pu: float
    direction: int
    margin: float
    slopes: Floats
    cushion: float
    gain: tuple[float, float]
    other_gain: float
    error_pu: float = 0.0

    def need(self, errors: Floats, extent: Floats) -> Floats:
        """The share of the range that restores the limit; `extent` is ``max|errors / sigma|``."""
        return (self.cushion * extent - self.margin - errors @ self.slopes) / self.gain[0]

    def need_at(self, voltage_pu: float, present: float) -> float:
        """The same from a voltage measured while the pumps are at the signed fraction `present`."""
        margin = (voltage_pu**2 - self.limit_pu**2) / (2 * max(self.limit_pu, 0.5))
        margin = (margin if self.side == "lower" else -margin) - self.error_pu
        if margin > 0 and self.error_pu:
            margin = RATE_OF_RETURN * max(margin - DEAD_BAND * self.error_pu, 0)
        given = present * self.direction
        if given < 0:
            return -(margin + self.other_gain * given) / self.gain[0]
        return given - margin / self.gain[0 if margin < 0 else 1]


@dataclass(frozen=True, eq=False)
class Law:
    """`gains` (pumps, loads) under the affine policy, `meters` under curtail, and neither if no response is needed.

    `corners` (k, loads) are the signs of the errors that are worst for the limits that nearly bind.
    """

    corners: Floats
    gains: Floats | None = None
    meters: tuple[Meter, ...] = ()

    def fractions(self, errors: Floats, sigma: Floats, pumps: int) -> Floats:
        """(samples, pumps), for errors (samples, loads)."""
        if self.gains is not None:
            return np.clip(errors @ self.gains.T, -1, 1)
        common = np.zeros(len(errors))
        if self.meters:
            extent = np.minimum(np.abs(errors * per_sigma(sigma)).max(axis=1, initial=0), 1)
            common = self.common(np.array([meter.need(errors, extent) for meter in self.meters]))
        return np.repeat(common[:, None], pumps, axis=1)

    def common(self, needs: Floats) -> Floats:
        """The signed fraction that meets the `needs` (meters, samples). Down and up are never both needed."""
        lowers = np.array([meter.direction < 0 for meter in self.meters])
        down, up = (np.minimum(needs[side].max(axis=0, initial=0), 1) for side in (lowers, ~lowers))
        return np.where(down > 0, -down, up)


def per_sigma(sigma: Floats) -> Floats:
    """1 / sigma, and 0 for the loads that are certain."""
    return np.divide(1, sigma, out=np.zeros(len(sigma)), where=sigma > 0)


@dataclass(frozen=True)
class PolicyResult:
    """A policy's attempt at a dispatch, for the rows of a search.

    `bound` is each row's least margin under the `law`. `margins` holds, by kind of cut, what the policy measured.
    A policy that fails says why with a negative margin there, or with the slope and the row of a `joint` cut.
    """

    law: Law
    bound: Floats
    margins: dict[str, Floats]
    joint: tuple[int, Floats] | None = None
