"""EPANET with the drives in closed loop: at each instant they are adjusted until they draw the power asked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..epanet.demands import Demands
from ..epanet.full_tanks import pipe_pumps_to_tanks
from ..epanet.script import demand_unit, detach_tanks, seconds, timetabled
from ..epanet.text import InpText
from ..epanet.toolkit import Link, Node, Project, open_project
from ..epanet.water_meter import WaterMeter
from ..schedule import Schedule
from ..settings import PumpConnection
from ..settings.units import NO_FLOW
from ..water.timetable import Timetable

# The share of its size to which a drive meets its set point, and EPANET's accuracy, which must be finer.
_TOLERANCE, ACCURACY = 2e-5, 1e-5
# Metres below its top within which a tank has filled, or may in another version of EPANET.
NEARLY_FULL = 1e-3
_MOST_ITERATIONS = 40
_MOST_SWEEPS = 3


@dataclass(frozen=True)
class Trace:
    """One run, as (instants, elements) in SI units. `level` has one more row, for the end.

    Where the tanks float, the horizon's last instant is solved too, as part of the last period.
    Pump columns are the connected pumps. `unmet` is the share by which a drive missed the power asked of it.
    `port_level` is the network's head at a valve or booster tank, above its floor. `restarts` gives the speed
    of each constant-power pump that had stalled, by EPANET's time and the pump's name. `water` has the readings of
    `WaterMeter.net`, for a run on schedule only.
    """

    level: Floats
    pressure: Floats
    port_level: Floats
    restarts: dict[tuple[int, str], float]
    water: Floats
    time: Ints
    period: Ints
    balanced: Flags
    speed: Floats
    flow: Floats
    kw: Floats
    unmet: Floats
    tank_flow: Floats


def base_text(schedule: Schedule, *more: Timetable) -> InpText:
    """The model under its timetable and any `more`. Without those, the connected pumps are still to be set."""
    operation, levels = schedule.operation, schedule.scheduled.tank_level.iloc[0].to_dict()
    return timetabled(operation.inp, operation.horizon, [operation.timetable, *more], levels, set(operation.kept))


def controlled_flows(schedule: Schedule) -> dict[str, Floats]:
    """The inflow by step of each valve and booster tank among floating ones. The last period's holds on after it."""
    operation, horizon = schedule.operation, schedule.operation.horizon
    if operation.tank_flow is None:
        return {}
    by_step = np.repeat(
        np.vstack([operation.tank_flow, operation.tank_flow[-1:]]), horizon.period // horizon.step, axis=0
    )
    columns = zip(schedule.scheduled.tank_level, operation.formulations, by_step.T)
    return {name: flow for name, formulation, flow in columns if formulation != "floating"}


def apply_power_laws(connections: Iterable[PumpConnection], kw: Floats, flow: Floats) -> None:
    """In EPANET's `kw` by pump, put the power of each stated law at that `flow` in m3/s."""
    for k, how in enumerate(connections):
        if how.power_law is not None and kw[k] > 0:
            kw[k] = how.power_law[0] + how.power_law[1] * flow[k]


@contextmanager
def replaying(schedule: Schedule) -> Iterator[Replay]:
    text, flows = base_text(schedule), controlled_flows(schedule)
    if schedule.operation.tank_rule is not None:
        flows = dict.fromkeys(schedule.scheduled.tank_level, np.full(1, demand_unit(text)))
    ports = detach_tanks(text, flows, schedule.operation.horizon.step) if flows else {}
    pipe_pumps_to_tanks(text, text.names("TANKS"))
    with open_project(text.conditioned(accuracy=ACCURACY)) as project:
        yield Replay(schedule, text, project, ports)


class Replay:
    """Runs power paths through one open project."""

    def __init__(self, schedule: Schedule, text: InpText, project: Project, ports: dict[str, tuple[str, str]]) -> None:
        self._operation, self.project, self.text, self._units = schedule.operation, project, text, text.units
        self._gravity = text.specific_gravity
        self._demand_unit = demand_unit(text)
        names = schedule.connected
        self._pumps = [project.links[name] for name in names]
        self._constant = {project.links[name]: name for name in text.power_pumps()}
        self._connections = list(schedule.settings.pumps.values())
        self._junctions = np.array([project.nodes[name] for name in schedule.scheduled.pressure], dtype=int)
        self._tanks = np.array([project.nodes[name] for name in schedule.scheduled.tank_level], dtype=int)
        self._may_empty = self._tanks[self._operation.empty_seconds > 0].tolist()
        self._ports = np.array([[project.nodes[name] for name in pair] for pair in ports.values()], dtype=int)
        self._port_nodes = [project.nodes[ports.get(name, [name])[0]] for name in schedule.scheduled.tank_level]
        self._demands = Demands(project, text, self._junctions)
        self._pattern_start, self._pattern_step = seconds(text, "PATTERN START"), seconds(text, "PATTERN TIMESTEP")
        self._meter = WaterMeter(project, text, self._operation.reservoirs, self._junctions)
        self._elevation = project.node_values(Node.ELEVATION)
        cases = schedule.lower, schedule.scheduled, schedule.upper
        self._speeds = np.array([case.pump_speed[names].to_numpy() for case in cases])
        self._least_flow = schedule.lower.pump_flow[names].to_numpy()
        self._kw = schedule.scheduled.pump_power_kw[names].to_numpy()
        self._down, self._up = schedule.reserve_down_kw[names].to_numpy(), schedule.reserve_up_kw[names].to_numpy()
        self._size = np.maximum((self._kw + self._up).max(axis=0), 1e-6)
        self._holding = [np.flatnonzero(holds) for holds in self._operation.holds_power]
        self.forget()

    def forget(self) -> None:
        """Drop the first guesses that earlier runs left, so that what follows does not depend on them."""
        self._known: dict[tuple[int, bytes], Floats] = {}
        self._slopes: dict[int, Floats] = {}

    def run(
        self, power_kw: Floats, demand: Floats | float | None = None, record: Callable[[], None] = lambda: None
    ) -> Trace:
        """Run the (periods, drives) set points, and call `record` at each instant.

        `demand` is the errors by period and junction, or one common rise.
        """
        project, horizon = self.project, self._operation.horizon
        project.restart()
        if not isinstance(demand, np.ndarray):
            self._demands.scale(1 + (demand or 0.0))
        self._restarts: dict[tuple[int, str], float] = {}
        self._stalled: set[int] = set()
        self._stalled_at = -1
        speeds = self._first_speeds(power_kw)
        follow = self._hold_power if self._operation.tank_rule is None else self._steer_tanks
        rows, heads, water, time = [], [], [], horizon.start
        on_schedule = demand is None and np.array_equal(power_kw, self._kw)
        erred_at = None
        while time < horizon.end + (self._operation.tank_rule is None):
            t = (min(time, horizon.end - 1) - horizon.start) // horizon.period
            if time == horizon.start + t * horizon.period:
                self._speed = speeds[t]
                for pump, speed in zip(self._pumps, self._speed.tolist()):
                    project.set_link_value(pump, Link.SETTING, speed)
            moment = t, (time - horizon.start + self._pattern_start) // self._pattern_step
            if isinstance(demand, np.ndarray) and moment != erred_at:
                self._demands.err(demand[t])
                erred_at = moment
            unmet, tank_flow = follow(time, t, power_kw[t])
            record()
            rows.append((time, t, self._balanced, self._speed.copy(), self._flow, self._power, unmet, tank_flow))
            heads.append(project.node_values(Node.HEAD))
            if on_schedule:
                water.append(self._meter.net())
            time += project.advance(self._may_empty) or 1
        heads.append(project.node_values(Node.HEAD))
        height = (np.array(heads) - self._elevation) * self._units.length
        level, pressure = height[:, self._tanks], height[:-1, self._junctions] * self._gravity
        ports = height[:-1, self._port_nodes]
        return Trace(level, pressure, ports, self._restarts, np.array(water), *map(np.array, zip(*rows)))

    def _first_speeds(self, power_kw: Floats) -> Floats:
        """Each pump's speed in each period; for a drive that holds power this is a first guess."""
        low, scheduled, high = self._speeds
        change = power_kw - self._kw
        share = change / np.maximum(np.where(change > 0, self._up, self._down), 1e-9)
        speed = scheduled + np.clip(share, -1, 1) * np.where(change > 0, high - scheduled, scheduled - low)
        return speed * self._operation.on

    def _solve(self) -> Floats:
        """Solve the instant, and give the connected pumps' kW."""
        time, self._balanced = self.project.solve()
        if stalled := self.project.restart_stalled(list(self._constant), NO_FLOW / self._units.flow):
            self._balanced = self.project.solve()[1]
        if time != self._stalled_at:
            self._stalled_at, self._was_stalled, self._stalled = time, self._stalled, set()
        self._stalled.update(stalled)
        # Whether a stalled pump gets going by itself at the next instant hangs on rounding, so an export restarts it.
        for pump in self._was_stalled.union(stalled):
            self._restarts[time, self._constant[pump]] = self.project.link_value(pump, Link.SETTING)
        self._power = self.project.link_values(self._pumps, Link.POWER_KW)
        self._flow = self.project.link_values(self._pumps, Link.FLOW) * self._units.flow
        apply_power_laws(self._connections, self._power, self._flow)
        return self._power

    def _hold_power(self, time: int, t: int, wanted: Floats) -> tuple[Floats, Floats]:
        holding, unmet, flow_controlled = self._holding[t], np.zeros(len(wanted)), self._operation.tank_flow
        tank_flow = np.zeros(len(self._tanks)) if flow_controlled is None else flow_controlled[t]
        if not len(holding):
            self._solve()
            return unmet, tank_flow

        def gap(speed: Floats) -> Floats:
            self._speed[holding] = speed
            for k in holding:
                self.project.set_link_value(self._pumps[k], Link.SETTING, self._speed[k])
            return ((self._solve() - wanted) / self._size)[holding]

        key, fastest = (time, wanted.tobytes()), self._operation.speed_range[holding, 1]

        def guesses() -> Iterator[Floats]:
            """Near shut-off a pump's power says little of its speed, so safer guesses follow one that fails."""
            yield self._known.get(key, self._speed[holding])
            yield fastest
            for _ in range(_MOST_SWEEPS):
                yield self._bisected(gap, self._speed[holding], t, holding)

        for guess in guesses():
            self._known[key], unmet[holding] = self._settle(gap, guess, t, 0.05, (0.02, 4))
            if np.abs(unmet).max() < 10 * _TOLERANCE and not self._below_bounds(t, holding).any():
                break
            self._slopes.pop(t, None)
        return unmet, tank_flow

    def _bisected(self, gap: Callable[[Floats], Floats], speed: Floats, t: int, holding: Ints) -> Floats:
        """Each speed in turn by bisection, which does not lose its way where a pump passes nothing."""
        for k, fastest in enumerate(self._operation.speed_range[holding, 1]):
            slow, fast = 0.02, 1.5 * fastest
            for _ in range(20):
                speed[k] = (slow + fast) / 2
                too_slow = gap(speed)[k] < 0 or self._below_bounds(t, holding)[k]
                slow, fast = (speed[k], fast) if too_slow else (slow, speed[k])
            speed[k] = fast
        return speed

    def _below_bounds(self, t: int, holding: Ints) -> Flags:
        """Whether each pump has settled far below its least flow, on the part of its curve that a drive avoids."""
        return (self._flow < 0.8 * self._least_flow[t])[holding]

    def _steer_tanks(self, time: int, t: int, wanted: Floats) -> tuple[Floats, Floats]:
        rule, horizon = self._operation.tank_rule, self._operation.horizon
        assert rule is not None
        step = (time - horizon.start) // horizon.step

        def total(values: Floats) -> Floats:
            return np.bincount(rule.pump_zone, values).astype(float)

        change = total(wanted - self._kw[t])
        reach = np.where(change > 0, total(self._up[t]), total(self._down[t]))
        fractions = np.clip(change / np.maximum(reach, 1e-9), -1, 1)
        moving = np.flatnonzero(fractions)

        def gaps(moved: Floats) -> Floats:
            fractions[moving] = moved
            for (port, feed), inflow in zip(self._ports.tolist(), rule.at(step, fractions) / self._demand_unit):
                self.project.set_node_value(port, Node.BASE_DEMAND, inflow)
                self.project.set_node_value(feed, Node.BASE_DEMAND, -inflow)
            return total(self._solve() - wanted) / total(self._size)

        self._slopes.pop(t, None)
        self._settle(lambda moved: gaps(moved)[moving], fractions[moving], t, 0.5, (-1, 1))
        return (total(self._power - wanted) / total(self._size))[rule.pump_zone], rule.at(step, fractions)

    def _settle(
        self,
        gap: Callable[[Floats], Floats],
        x: Floats,
        t: int,
        reach: float,
        within: tuple[float, float],
    ) -> tuple[Floats, Floats]:
        """Broyden's method for gap(x) = 0 from `x`. The last call is at the x returned."""
        found, slopes, length = gap(x), self._slopes.get(t), 1.0
        for _ in range(_MOST_ITERATIONS):
            if np.abs(found).max(initial=0) < _TOLERANCE:
                break
            if slopes is None:
                slopes = np.array([(gap(x + 1e-4 * unit) - found) / 1e-4 for unit in np.eye(len(x))]).T
            move = -np.linalg.lstsq(slopes, found, rcond=None)[0] if len(x) > 1 else -found / (slopes[0, 0] or 1)
            move = np.clip(x + move * length * min(1, reach / max(np.abs(move).max(), 1e-12)), *within) - x
            after = gap(x + move)
            if after @ after < found @ found:
                slopes = slopes + np.outer(after - found - slopes @ move, move) / max(float(move @ move), 1e-300)
                x, found, length = x + move, after, min(2 * length, 1)
            elif length > 1e-3 and move.any():
                slopes, length = None, length / 3
            else:
                return x, gap(x)
        else:
            found = gap(x)
        if slopes is not None:
            self._slopes[t] = slopes
        return x, found
