"""Measures a period's `Allowance` in AC."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .allowance import Allowance
from .circuit import DayEngine, Moment, Regulator
from .live import LiveDevices, resting_taps, span
from .study import FeederStudy

# kW by which a pump is moved to see what the controls read of it, and what the taps then do.
_PROBE_KW, _SLOPE_KW = 10.0, 0.1
# A regulator whose tap moves its reading by less than this share of a step, as when it is bypassed, cannot hold its
# band. It may run away to either end, and the current that then circulates is far from linear.
_LEAST_AUTHORITY = 0.5
_EITHER_WAY = np.array([[-1], [1]])

OutputsOf = Callable[[Floats | None, Floats], Floats]
"""The outputs of one case, for errors as fractions or None, and the pumps' kW."""


@dataclass(frozen=True)
class _Values:
    """The outputs and the controls' readings, or changes in them, each as (cases, ...)."""

    outputs: Floats
    readings: Floats


@dataclass(frozen=True)
class _Runaway:
    """A regulator that cannot hold its band, the index of its reading, and the change at each of its taps."""

    regulator: Regulator
    at: int
    by_tap: _Values


@dataclass(frozen=True)
class _Response:
    """Of live controls: the change by the largest error of each kind of load, by a kW of each pump, and by devices."""

    by_loads: _Values
    by_pumps: Floats
    regulators: list[Regulator]
    devices: LiveDevices
    runaways: list[_Runaway]


@dataclass(frozen=True)
class Effects:
    """What depends little on the pumps' power. `spreads` is the most that the load errors do at each moment."""

    spreads: _Values
    response: _Response | None


class FeederSurvey:
    """Of period `t`, for an engine whose controls have settled on its forecast."""

    def __init__(self, study: FeederStudy, t: int, engine: DayEngine, measure: OutputsOf) -> None:
        self._study, self._t, self._engine, self._measure = study, t, engine, measure
        self._moments = [study.moment(t), *study.swings(t)]

    def effects(self, kw: Floats) -> Effects:
        """With the pumps at `kw`."""
        live, by_moment = self._study.moves_devices, []
        if not live and len(self._moments) == 1:
            return Effects(_Values(np.zeros((1, 1)), np.zeros((1, 0))), None)
        for moment in self._moments:
            with self._at(moment):
                by_moment.append(self._by_loads(kw))
        outputs = np.array([np.abs(change.outputs).sum(axis=0) for change in by_moment])
        readings = np.array([np.abs(change.readings).sum(axis=0) for change in by_moment])
        return Effects(_Values(outputs, readings), self._response(by_moment[0], kw) if live else None)

    def allowance(self, effects: Effects, kw: Floats, clocked: list[Floats]) -> tuple[Floats, Allowance]:
        """The outputs on the forecast, which is the last case solved, and the allowance about them.

        `kw` is the pumps' scheduled, least and most power. `clocked` holds the outputs with the controls settled at
        either end of the period.
        """
        mean, error = self._moments[0], self._study.source_error_pu
        sources = [replace(mean, source_error=sign * error) for sign in (-1, 1) if error]
        # A swing is largest where the voltage is lowest, so it is measured at the most power.
        at_swings, at_sources = self._at_each(self._moments[1:], kw[2]), self._at_each(sources, kw[2])
        at_most = base = self._read(None, kw[2] if at_swings or at_sources else kw[0])
        if (at_swings or at_sources) and (kw[2] != kw[0]).any():
            base = self._read(None, kw[0])
        swings, source = _changes(at_most, [at_most, *at_swings]), _changes(at_most, [at_most, *at_sources])
        choices = source.outputs, np.array([base.outputs[0], *clocked]) - base.outputs
        more_spread = np.maximum(effects.spreads.outputs - effects.spreads.outputs[0], 0) + 0 * swings.outputs
        allowance = Allowance(swings.outputs, more_spread, choices=choices)
        if effects.response is not None:
            reach = effects.spreads.readings + np.abs(source.readings).max(axis=0)
            held = (base.readings + swings.readings)[:, None] + reach[:, None] * _EITHER_WAY
            allowance = self._with_devices(allowance, effects.response, held, kw)
        return base.outputs[0], allowance

    @contextmanager
    def _at(self, moment: Moment) -> Iterator[None]:
        if moment is self._moments[0]:
            yield
            return
        self._engine.set_moment(moment)
        try:
            yield
        finally:
            self._engine.set_moment(self._moments[0])

    def _read(self, errors: Floats | None, kw: Floats) -> _Values:
        outputs = self._measure(errors, kw)
        readings = self._engine.readings() if self._study.moves_devices else np.zeros(0)
        return _Values(outputs[None], readings[None])

    def _at_each(self, moments: list[Moment], kw: Floats) -> list[_Values]:
        found = []
        for moment in moments:
            with self._at(moment):
                found.append(self._read(None, kw))
        return found

    def _by_loads(self, kw: Floats) -> _Values:
        sigma = self._study.load_sigma
        kinds = (sigma * np.isin(np.arange(len(sigma)), group) for group in self._study.load_groups)
        return _changes(self._read(None, kw), [self._read(errors, kw) for errors in kinds if errors.any()])

    def _response(self, by_loads: _Values, kw: Floats) -> _Response:
        base, (regulators, switches) = self._read(None, kw), self._engine.devices()

        def moved(device: int, *steps: int) -> _Values:
            with self._engine.moved(device, *steps):
                return self._read(None, kw)

        by_pumps = _changes(base, [self._read(None, kw + _PROBE_KW * one) for one in np.eye(len(kw))])
        by_devices = _changes(base, [moved(k) for k in range(len(regulators) + len(switches))])
        holding, runaways = {}, []
        for k, regulator in enumerate(regulators):
            rise = -by_devices.readings[k, k] if regulator.inverted else by_devices.readings[k, k]
            if rise >= _LEAST_AUTHORITY * regulator.step:
                holding[k] = regulator
            else:
                taps = range(-round(regulator.steps[0]), round(regulator.steps[1]) + 1)
                runaways.append(_Runaway(regulator, k, _changes(base, [moved(k, steps) for steps in taps])))
        kept = [*holding, *range(len(regulators), len(regulators) + len(switches))]
        devices = LiveDevices(holding, switches, by_devices.outputs[kept], by_devices.readings[kept])
        return _Response(by_loads, by_pumps.readings / _PROBE_KW, regulators, devices, runaways)

    def _with_devices(self, allowance: Allowance, response: _Response, on_schedule: Floats, kw: Floats) -> Allowance:
        """`on_schedule` bounds the readings, as (moments, least or most, readings), while no device or pump moves."""
        devices, sigma = response.devices, float(self._study.load_sigma.max(initial=0))
        on_schedule = on_schedule + sum(_ends(runaway.by_tap.readings) for runaway in response.runaways)

        def held_between(least_kw: Floats, most_kw: Floats) -> Floats:
            if not self._study.circuit.has_delays:
                return on_schedule + span(response.by_pumps, np.array([least_kw, most_kw]) - kw[0])
            # A control that waits may still stand where another moment left it, with the pumps off.
            any_moment = _ends(np.vstack(list(on_schedule))) + span(response.by_pumps, [0 * most_kw, most_kw] - kw[0])
            return np.broadcast_to(any_moment, on_schedule.shape)

        held = held_between(kw[1], kw[2])
        ranges = np.array([devices.ranges(each, moment.storage, sigma) for each, moment in zip(held, self._moments)])
        read = _ends(np.vstack(list(held + span(devices.readings, ranges))))
        self._refuse_reversal(response.regulators, read)
        choices = *allowance.choices, *(self._resting(runaway, read) for runaway in response.runaways)
        allowance = replace(allowance, devices=devices.outputs, ranges=ranges, choices=choices)

        def gained(less_kw: Floats, more_kw: Floats) -> Floats:
            """With the switches' ranges as they are, since those change at a stroke."""
            shares, wider = ranges[:, :, len(devices.regulators) :], held_between(kw[1] - less_kw, kw[2] + more_kw)
            moved = np.array([devices.with_taps(*each) for each in zip(wider, shares)])
            return (allowance.taken - replace(allowance, ranges=moved).taken) / _SLOPE_KW

        steps = _SLOPE_KW * np.eye(kw.shape[1])
        slopes = np.array([[gained(-step, step), gained(step, 0 * step), gained(0 * step, step)] for step in steps])
        return replace(allowance, slopes=slopes.T, twice=_counted_twice(allowance, response, held))

    def _resting(self, runaway: _Runaway, read: Floats) -> Floats:
        """The change of the outputs at each tap that it may be found at."""
        if self._study.circuit.has_delays:
            return runaway.by_tap.outputs
        by_tap = runaway.by_tap.readings[:, runaway.at]
        at_present_tap = read[:, runaway.at] - _ends(by_tap)
        return runaway.by_tap.outputs[resting_taps(runaway.regulator, by_tap, at_present_tap)]

    def _refuse_reversal(self, regulators: list[Regulator], read: Floats) -> None:
        for regulator in regulators:
            if regulator.reverses_below is None:
                continue
            at, least_kw = regulator.reverses_below
            if read[0, at] < least_kw:
                when = self._study.hours([self._t])
                raise InputError(
                    f"feeder_controls='live' cannot follow {regulator.name} in reverse: in {when} up to "
                    f"{-read[0, at]:.0f} kW can flow back through it, and it turns round at {-least_kw:g} kW. Use "
                    "'hold', or set reversible=no and cogen=no if it keeps regulating forward."
                )


def _changes(base: _Values, cases: list[_Values]) -> _Values:
    outputs = np.vstack([base.outputs[:0], *(case.outputs for case in cases)])
    readings = np.vstack([base.readings[:0], *(case.readings for case in cases)])
    return _Values(outputs - base.outputs, readings - base.readings)


def _ends(values: Floats) -> Floats:
    return np.array([values.min(axis=0), values.max(axis=0)])


def _counted_twice(allowance: Allowance, response: _Response, held: Floats) -> Floats:
    """Behind a regulator that holds its own terminals and has steps to spare, loads of one kind still act as one."""
    devices, by_loads, ranges = response.devices, response.by_loads, allowance.ranges
    assert ranges is not None
    count = len(devices.regulators)
    has_steps = (ranges[:, :, :count] == [devices.in_band(each) for each in held]).all(axis=(0, 1))
    is_local = [regulator.local for regulator in devices.regulators.values()]
    undone = by_loads.readings[:, list(devices.regulators)] * has_steps * is_local
    narrow = ranges.copy()
    narrow[:, :, :count] -= _EITHER_WAY * np.abs(undone).sum(axis=0)
    left = np.abs(by_loads.outputs - undone @ devices.outputs[:count]).sum(axis=0)
    twice = allowance.taken - replace(allowance, ranges=narrow).taken + np.abs(by_loads.outputs).sum(axis=0) - left
    return np.maximum(twice, 0)
