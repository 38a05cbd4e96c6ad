"""What the rule neither sees nor moves: known swings, the clock, the source's error, and controls that are live.

Each is measured in AC about the period's forecast, as the most that it takes from each *output*: the margin of every
row, and then minus the loading of every branch if that is limited. Their sum comes off the margins of every case.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats
from .circuit import DayEngine, Regulator, Switch
from .study import FeederStudy

# They are measured on the forecast, and grow by about twice the share by which a case lowers the voltage.
_AWAY_FROM_FORECAST = 1.05
# Live devices are measured one at a time, and their effects on each other are this share at most.
_DEVICES_INTERACT = 1.05
# kW by which a pump is moved to see what the controls read of it.
_PROBE_KW = 10.0

Measure = Callable[[Floats | None, Floats], Floats]
"""The outputs of one case, for errors as fractions or None, and the pumps' kW."""


@dataclass(frozen=True)
class _Effects:
    """How the outputs and the readings change with each device, as (devices, ...), and with the largest error
    of each kind of load, as (kinds, ...). `by_pumps` is (pumps, readings) per kW.
    """

    outputs: Floats
    readings: Floats
    outputs_by_loads: Floats
    readings_by_loads: Floats
    by_pumps: Floats


@dataclass(frozen=True)
class Allowance:
    """What is `taken` from each output. A regulator undoes load errors, so part of that is counted `twice` in a bound
    that also takes off the errors' spread.
    """

    taken: Floats
    twice: Floats | float = 0.0


class Allowances:
    """It keeps the effects of the devices, which depend little on the pumps."""

    def __init__(self) -> None:
        self._effects: dict[Hashable, _Effects] = {}

    def about(
        self, study: FeederStudy, t: int, engine: DayEngine, measure: Measure, kw: Floats, clocked: list[Floats]
    ) -> Allowance:
        """For an engine that has settled on the forecast. `kw` is the pumps' scheduled, least and most power.

        `clocked` holds the outputs with the controls settled at either end of the period.
        """
        mean, base = study.moment(t), measure(None, kw[0])
        live = study.live and not study.circuit.not_live
        readings = engine.readings() if live else np.zeros(0)
        taken = np.max([0 * base, *(base - outputs for outputs in clocked)], axis=0)
        unseen = np.zeros(len(readings))
        sources = [
            replace(mean, source_error=sign * study.source_error_pu) for sign in (-1, 1) if study.source_error_pu
        ]
        for moments, growth in ((study.swings(t), 1 + study.load_sigma.max(initial=0)), (sources, 1.0)):
            most, most_read = 0 * base, 0 * unseen
            for moment in moments:
                engine.set_moment(moment)
                most = np.maximum(most, base - measure(None, kw[0]))
                most_read = np.maximum(most_read, np.abs(engine.readings() - readings)) if live else most_read
            taken, unseen = taken + growth * most, unseen + growth * most_read
            if moments:
                engine.set_moment(mean)
        if not live:
            return Allowance(_AWAY_FROM_FORECAST * taken)
        regulators, switches = engine.devices()
        if (key := (study.profile(t), *switches)) not in self._effects:
            self._effects[key] = _measured(study, engine, measure, kw[0], len(regulators) + len(switches))
        effects = self._effects[key]
        by_pumps = np.array([(end - kw[0])[:, None] * effects.by_pumps for end in kw[1:]])
        reach = np.abs(effects.readings_by_loads).sum(axis=0) + unseen
        held = (
            readings - reach + by_pumps.min(axis=0).sum(axis=0),
            readings + reach + by_pumps.max(axis=0).sum(axis=0),
        )
        devices = _of_devices(effects, regulators, switches, *held)
        return Allowance(_AWAY_FROM_FORECAST * taken + _DEVICES_INTERACT * devices.taken, devices.twice)


def _measured(study: FeederStudy, engine: DayEngine, measure: Measure, pump_kw: Floats, devices: int) -> _Effects:
    base, readings = measure(None, pump_kw), engine.readings()

    def changes(errors: Floats | None, kw: Floats) -> Floats:
        return np.r_[measure(errors, kw) - base, engine.readings() - readings]

    sigma, loads = study.load_sigma, np.arange(len(study.load_sigma))
    by_loads = [changes(sigma * np.isin(loads, group), pump_kw) for group in study.load_groups if sigma[group].any()]
    by_pumps = [changes(None, pump_kw + _PROBE_KW * one) / _PROBE_KW for one in np.eye(len(pump_kw))]
    by_devices = []
    for k in range(devices):
        with engine.moved(k):
            by_devices.append(changes(None, pump_kw))
    of_devices, of_loads, of_pumps = (
        np.hsplit(np.reshape(each, (len(each), len(base) + len(readings))), [len(base)])
        for each in (by_devices, by_loads, by_pumps)
    )
    return _Effects(of_devices[0], of_devices[1], of_loads[0], of_loads[1], of_pumps[1])


def _of_devices(
    effects: _Effects, regulators: list[Regulator], switches: list[Switch], least: Floats, most: Floats
) -> Allowance:
    """The most that they take from each output. `least` and `most` bound the readings while no device moves.

    Each regulator moves its own reading by some amount u, to anywhere in its band. The taps follow from u and from the
    switches' states, so every output is linear in those, and its worst is at their ends.
    """
    count = len(regulators)
    by_tap, by_switch = effects.readings[:count, :count], effects.readings[count:, :count]
    taps_per_u = np.linalg.pinv(by_tap)

    def regulated(change: Floats) -> tuple[Floats, Floats]:
        """The change of anything, as (devices, ...), per unit of each u and by each switch with the u held."""
        per_u = taps_per_u @ change[:count]
        return per_u, change[count:] - by_switch @ per_u

    def span(change: Floats, u: Floats, possible: Flags) -> Floats:
        per_u, per_switch = regulated(change)
        ends = np.concatenate([u[:, :, None] * per_u, np.array([[[0]], [[1]]]) * per_switch[possible]], axis=1)
        return np.array([ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0)])

    band, steps = (
        np.array([getattr(each, name) for each in regulators]).reshape(count, 2).T for name in ("band", "steps")
    )
    in_band = np.array([np.minimum(band[0] - most[:count], 0), np.maximum(band[1] - least[:count], 0)])
    own, possible, at_last_taps = np.diag(by_tap), np.ones(len(switches), dtype=bool), in_band
    while True:
        # A regulator that runs out of steps cannot undo what the other devices do to its reading.
        u, of_others = in_band, effects.readings[:, :count] - np.eye(len(effects.readings), count) * own
        for _ in range(count):
            pushed = span(of_others, u, possible)
            at_last_taps = pushed + np.abs(own) * np.array([steps[1], -steps[0]])
            u = np.array([np.minimum(in_band[0], at_last_taps[0]), np.maximum(in_band[1], at_last_taps[1])])
        lasting = possible.copy()
        for k in np.flatnonzero(possible).tolist():
            low, high = (
                span(effects.readings, u, possible & (np.arange(len(switches)) != k))
                + regulated(effects.readings)[1][k]
            )
            ends = {-1: least + low, 1: most + high}
            tests = (sign * (ends[sign][at] - threshold) >= 0 for at, sign, threshold in switches[k].lasts_if)
            lasting[k] = not switches[k].lasts_if or any(tests)
        if np.array_equal(lasting, possible):
            break
        possible = lasting
    taken = -span(effects.outputs, u, possible)[0]

    # Behind a regulator that holds its own terminals and has steps to spare, loads of one kind still act as one.
    holding = np.array([band[0] - least[:count] <= at_last_taps[0], band[1] - most[:count] >= at_last_taps[1]])
    undone = effects.readings_by_loads[:, :count] * holding.all(axis=0) * [each.local for each in regulators]
    narrow = u + np.outer([1, -1], np.abs(undone).sum(axis=0))
    left = np.abs(effects.outputs_by_loads - undone @ regulated(effects.outputs)[0]).sum(axis=0)
    twice = taken + np.abs(effects.outputs_by_loads).sum(axis=0) + span(effects.outputs, narrow, possible)[0] - left
    return Allowance(taken, np.clip(twice, 0, taken))
