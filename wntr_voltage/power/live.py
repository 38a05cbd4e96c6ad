"""Where controls that are live can come to rest, for given bounds on what they would read if no device moved.

Each regulator moves its own reading by some amount u, to anywhere in its band. The taps follow from u and from the
other devices' states, so every output is linear in those, and its worst is at their ends. A *range* is the least and
the most of u, or of the share of a switch's move. The regulators come first, then the switches.
"""

import numpy as np

from ..arrays import Flags, Floats
from .circuit import Condition, Regulator, Switch, VoltVar

# Ranges only narrow from one round to the next, so each round's are safe. Inverters narrow them without end.
_MOST_ROUNDS, _NARROWED = 12, 1e-4


def span(per_unit: Floats, ranges: Floats) -> Floats:
    """The least and the most change, as (..., 2, quantities), for (devices, quantities) and (..., 2, devices)."""
    return ranges @ np.maximum(per_unit, 0) + ranges[..., ::-1, :] @ np.minimum(per_unit, 0)


class LiveDevices:
    """`regulators` are by the index of their readings.

    `outputs` and `readings` are given for a tap's step and a switch's move, and kept for a unit of each range.
    """

    def __init__(
        self, regulators: dict[int, Regulator], switches: list[Switch], outputs: Floats, readings: Floats
    ) -> None:
        self.regulators, self.switches, self._count = regulators, switches, len(regulators)
        self._at = list(regulators)
        self._read = readings[:, self._at]
        self._taps_per_u = np.linalg.pinv(self._read[: self._count])
        self.outputs, self.readings = self._regulated(outputs), self._regulated(readings)
        own = np.diag(self._read[: self._count])
        self._pushes = self._regulated(self._read - np.eye(*self._read.shape) * own)
        self._band = np.array([regulator.band for regulator in regulators.values()]).reshape(-1, 2).T
        steps = np.array([regulator.steps for regulator in regulators.values()]).reshape(-1, 2).T
        self._room = np.sort(own * steps * [[-1], [1]], axis=0)

    def _regulated(self, change: Floats) -> Floats:
        """The change of anything, as (devices, ...), per unit of each u, and by each switch with the u held."""
        per_u = self._taps_per_u @ change[: self._count]
        return np.vstack([per_u, change[self._count :] - self._read[self._count :] @ per_u])

    def ranges(self, held: Floats, storage: Floats, sigma: float) -> Floats:
        """(2, devices). `held` is the (least or most, readings), and `storage` is as in `Moment`."""
        shares = np.array([_share_range(switch, storage) for switch in self.switches]).reshape(-1, 2).T
        for _ in range(_MOST_ROUNDS):
            ranges = self.with_taps(held, shares)
            narrower = self._lasting(held, ranges, sigma)
            if np.abs(narrower - shares).max(initial=0) < _NARROWED:
                break
            shares = narrower
        return ranges

    def in_band(self, held: Floats) -> Floats:
        """The range of each u, if no regulator runs out of steps."""
        return self._band - held[::-1, self._at]

    def with_taps(self, held: Floats, shares: Floats) -> Floats:
        """All ranges, from those of the switches. A regulator at its last tap cannot undo what other devices do."""
        in_band = self.in_band(held)
        ranges = np.hstack([in_band, shares])
        for _ in range(self._count):
            pushed = span(self._pushes, ranges)
            u = np.clip(in_band, pushed + self._room[0], pushed + self._room[1])
            if np.array_equal(u, ranges[:, : self._count]):
                break
            ranges[:, : self._count] = u
        return ranges

    def _lasting(self, held: Floats, ranges: Floats, sigma: float) -> Floats:
        """The switches' ranges, less the states that their own controls would end."""
        shares, everyone = ranges[:, self._count :].copy(), held + span(self.readings, ranges)

        def without(own: list[int]) -> Floats:
            return everyone - span(self.readings[own], ranges[:, own])

        for k, switch in enumerate(self.switches):
            device = self._count + k
            if switch.volt_var is not None:
                both = [self._count + j for j, other in enumerate(self.switches) if other.volt_var is switch.volt_var]
                kvar = _kvar_range(switch.volt_var, held, without(both), self.readings[both], sigma)
                if move := self.readings[device, switch.volt_var.kvar]:
                    shares[:, k] = np.maximum(np.sort(kvar / move), 0)
            elif switch.lasts_if and shares[0, k] < shares[1, k]:
                unmoved = without([device])
                stays = not switch.stays_if or _may_hold(switch.stays_if, unmoved)
                lasts = _may_hold(switch.lasts_if, unmoved + self.readings[device])
                if stays != lasts:
                    shares[:, k] = lasts
        return shares


def _share_range(switch: Switch, storage: Floats) -> tuple[float, float]:
    """A battery that follows a shape may have run out or be full, so it may always be idle."""
    if switch.follows is None:
        return 0.0, 1.0
    battery, sign = switch.follows
    return 0.0, max(sign * float(storage[battery]), 0.0)


def _may_hold(conditions: tuple[Condition, ...], readings: Floats) -> bool:
    return any(sign * (readings[int(sign > 0), at] - threshold) >= 0 for at, sign, threshold in conditions)


def _kvar_range(inverter: VoltVar, held: Floats, others: Floats, moves: Floats, sigma: float) -> Floats:
    """The least and the most change of kvar at which the curve meets the voltage that this change brings about.

    `others` bounds the readings under all other devices. `moves` has their changes by its own two, down and up.
    """
    volts, shares = inverter.curve
    bases = held[0, inverter.least_base] * (1 - sigma), held[1, inverter.most_base] * (1 + sigma)
    asked, slack = np.outer(bases, shares), inverter.tolerance * bases[1]
    changes = asked.min(axis=0) - slack - held[1, inverter.kvar], asked.max(axis=0) + slack - held[0, inverter.kvar]
    down, up = (max(move[inverter.volts] / move[inverter.kvar], 0) if move[inverter.kvar] else 0 for move in moves)
    ends = []
    for change, before in zip(changes, others[::-1, inverter.volts]):
        own_rise = change * np.where(change < 0, down, up)
        ends.append(np.interp(before, volts - own_rise, change))
    return np.array(ends)


def resting_taps(regulator: Regulator, by_tap: Floats, reading: Floats) -> Flags:
    """Of a regulator that cannot hold its band: the taps that it may stay at, from its lowest to its highest.

    `by_tap` is the change of its reading at each tap, and `reading` is the least and the most at its present one.
    """
    least, most = reading[:, None] + by_tap
    rests = (most >= regulator.band[0]) & (least <= regulator.band[1])
    lowering, raising = (-1, 0) if regulator.inverted else (0, -1)
    rests[raising] |= least[raising] < regulator.band[0]
    rests[lowering] |= most[lowering] > regulator.band[1]
    return rests
