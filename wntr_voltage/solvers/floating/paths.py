"""The beam's paths, and how they run through one period on the tables of modes."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...problem.limit import SPARE
from ...water.simulation import FILLS_TO_CHATTER, FULL
from ..solution import DEMAND_SIDE, SCHEDULED
from .band import Band
from .merit import Merit
from .modes import ModeTables
from .steady import FRAGILE, MARGINS

# A key has a bit for each of this many tanks of a group. Any further ones are taken to spill when they are full.
_MOST_TANKS = 40
# Metres of level uncertainty beyond which EPANET may well leave the simulator by more than validation allows.
_MOST_UNCERTAINTY = 0.01


@dataclass
class Paths:
    """A row for each path.

    `volumes` is (paths, copies, tanks), and `uncertainty` is how far EPANET's rounding may have moved them. `totals`
    is by account. `missed` adds up all that the path has missed, in metres. `switches` is the state of `Switching`.
    """

    volumes: Floats
    uncertainty: Floats
    totals: Floats
    peak_kw: Floats
    missed: Floats
    switches: Ints

    @property
    def volume(self) -> Floats:
        return self.volumes[:, SCHEDULED]

    def __getitem__(self, rows: Ints) -> Paths:
        return Paths(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))


class _Rates(NamedTuple):
    """What a second adds to the accounts and the volumes, the kW of each peak and drive, and the metres missed."""

    totals: Floats
    volumes: Floats
    peak_kw: Floats
    drive_kw: Floats
    missed: Floats


class Stepper:
    """Runs paths as the simulator does: step by step, and from one tank that fills to the next.

    `sides` has the side of the demand for each copy that it follows. `new_tables` caps the tables that a group may
    add for one instant.
    """

    def __init__(self, merit: Merit, tables: ModeTables, band: Band, may_fill: Flags, new_tables: int) -> None:
        self._copies, self._problem, self._tables = merit.copies, merit.problem, tables
        self._band, self._may_fill, self._new_tables = band, may_fill, new_tables
        self._overflows = np.array([tank.overflows for tank in self._problem.network.tanks], dtype=bool)
        self._has_cuts = any(len(cuts.constant) for cuts in merit.cuts)
        buys_reserve = tables.slowed and self._copies.count > 1 and self._has_cuts
        most_pressures = any(bound.names for bound in self._copies.on_pressures if bound.sign < 0)
        limited_above = most_pressures or bool((band.high < self._copies.brim).any())
        self.sides = np.array(DEMAND_SIDE[: 2 + limited_above if self._copies.uncertain or buys_reserve else 1])

    def run(self, t: int, paths: Paths, modes: Ints, reserve_fall: Floats) -> Floats:
        """Move `paths`, which come in order of merit, to the end of period `t`.

        `reserve_fall` is (paths, tanks): how much less the lower copy gets, for the reserve that each path buys.
        Returns the least and the most kW of each drive while a tank was shut, as (2, paths, drives).
        """
        count, copies, tanks = paths.volumes.shape
        # Here each copy of each path is a row.
        rows = paths[np.arange(count).repeat(copies)]
        rows.volumes = paths.volumes.reshape(count * copies, tanks)
        rows.uncertainty = paths.uncertainty.reshape(count * copies, tanks)
        rows.missed = np.zeros(count * copies)
        modes, side = modes.repeat(copies, axis=0), np.tile(self.sides, count)
        # The upper copy gets as much more only where the reserve is the same both ways.
        responds = np.where(side < 0, -1 * self._problem.symmetric, side)
        fall_per_second = reserve_fall.repeat(copies, axis=0) * responds[:, None] / self._problem.horizon.period
        self._kw_while_shut = np.full((2, count * copies, len(self._problem.drives)), [[[np.inf]], [[-np.inf]]])
        too_low, too_high = np.zeros((2, count, tanks))
        for time, seconds in self._tables.steps(t):
            self._step(t, time, seconds, rows, modes, side, fall_per_second)
            too_low = np.maximum(too_low, self._band.within[0, t] - paths.volumes.min(axis=1))
            too_high = np.maximum(too_high, paths.volumes.max(axis=1) - self._band.within[1, t])
        too_low = np.maximum(too_low, self._band.floor[t + 1] - paths.volumes.min(axis=1))
        too_high = np.maximum(too_high, paths.volumes.max(axis=1) - self._band.high[t + 1])
        paths.totals, paths.peak_kw = rows.totals[::copies], rows.peak_kw[::copies]
        paths.missed += rows.missed.reshape(count, copies).max(axis=1) + too_low.sum(axis=1) + too_high.sum(axis=1)
        least, most = self._kw_while_shut.reshape(2, count, copies, -1)
        return np.array([least.min(axis=1), most.max(axis=1)])

    def _step(self, t: int, time: int, seconds: int, rows: Paths, modes: Ints, side: Ints, fall: Floats) -> None:
        """One fixed step. A row takes one more turn for each tank that fills in it."""
        top, may_fill = self._copies.brim, self._may_fill
        bottom = np.where(self._copies.empty_seconds[t] > 0, self._copies.empty_at, -np.inf)
        going, left = np.arange(len(modes)), np.full(len(modes), float(seconds))
        fills, lag = np.zeros(rows.volumes.shape, dtype=np.int8), np.zeros(rows.volumes.shape)
        while len(going):
            volume = rows.volumes[going]
            chatters = (fills > 1) & (fills.max(axis=1, initial=0) >= FILLS_TO_CHATTER)[:, None]
            full = may_fill & (volume >= top - FULL) | chatters
            rates = self._looked_up(t, time, modes[going], volume, full & ~self._overflows, side[going])
            if self._has_cuts and seconds:
                shut = (full & ~self._overflows).any(axis=1)
                least, most = self._kw_while_shut[:, going[shut]]
                kw = rates.drive_kw[shut]
                self._kw_while_shut[:, going[shut]] = np.minimum(least, kw), np.maximum(most, kw)
            rate = rates.volumes - fall[going] * ~full
            filling = may_fill & ~full & (rate > 0)
            until_full = np.divide(top - volume, rate, out=np.full(volume.shape, np.inf), where=filling)
            duration = np.minimum(left, until_full.min(axis=1, initial=np.inf))
            volume = np.maximum(volume + rate * duration[:, None], bottom)
            filled = until_full <= duration[:, None] + 1
            rows.volumes[going] = np.where(filled | may_fill & (volume > top), top, volume)
            rows.totals[going] += rates.totals * duration[:, None]
            if seconds:
                rows.peak_kw[going] = np.maximum(rows.peak_kw[going], rates.peak_kw)

            # A tank that drains faster than it fills turns a small error in its level into a larger one.
            uncertainty = np.where(lag > 0, lag * np.abs(rate), rows.uncertainty[going])
            rows.uncertainty[going] = uncertainty
            lag = np.divide(uncertainty + 0.5 * rate, rate, out=np.zeros(volume.shape), where=filled)
            fragile = (chatters | (uncertainty > _MOST_UNCERTAINTY)).any(axis=1) & (side[going] == 0)
            rows.missed[going] = np.maximum(rows.missed[going], rates.missed + FRAGILE * fragile)

            again = left - duration > 0.5
            going, left, fills, lag = going[again], (left - duration)[again], (fills + filled)[again], lag[again]

    def _looked_up(self, t: int, time: int, modes: Ints, volume: Floats, shut: Flags, side: Ints) -> _Rates:
        tables = self._tables
        billed, rate, missed = np.zeros((len(volume), tables.rates)), np.zeros_like(volume), np.zeros(len(volume))
        drive_kw = np.zeros((len(volume), len(self._problem.drives)))
        for g, group in enumerate(tables.groups):
            tanks = group.zone.tanks
            flags = shut[:, tanks[group.tanks][:_MOST_TANKS]]
            full = flags @ (1 << np.arange(flags.shape[1]))
            values = tables.looked_up(t, time, g, modes[:, g], full, volume[:, tanks], self._new_tables)
            billed += values[:, : tables.rates]
            on_forecast = values[:, tables.rates : tables.rates + len(tanks)]
            rate[:, tanks] += on_forecast
            if self._copies.uncertain:
                # The least demand is taken to do the opposite of the most.
                at_most = values[:, tables.rates + len(tanks) : tables.rates + 2 * len(tanks)]
                rate[:, tanks] += side[:, None] * (at_most - on_forecast)
            if self._has_cuts:
                drive_kw[:, group.drives] = values[:, tables.drive_kw(g)]
            missed += np.maximum(SPARE / 2 - functools.reduce(np.minimum, values.T[-MARGINS:]), 0)
        return _Rates(billed[:, tables.sums], rate, billed[:, tables.peaks], drive_kw, missed)
