"""The supply pumps of the paper's method, and the exact hydraulics for given tank flows."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ...arrays import Floats
from ...water.compiled import Compiled, slope
from ...water.simulation import Simulator
from ...water.snapshot import Snapshot
from ..problem import Problem
from .assumptions import flow_limits, full_power_kw, supply_zones
from .equations import Steps


class Station:
    """Pumps run all the time at their nominal speed; the tanks' flows move them along their curves.

    `flow_limits` is (all pumps, 2). `power` maps their flows to kW and its slope. `pumps_in_zone` is (zones, drives)
    and `tank_zone` gives each tank's zone, or -1 where no connected pump feeds it.
    """

    def __init__(self, problem: Problem) -> None:
        network, drives, periods = problem.network, problem.drives, problem.horizon.periods
        self.simulator = Simulator(network, drives, problem.timetable, problem.horizon, hold_power=False)
        self.speed = np.array([drive.speed_range[1] for drive in drives])
        self.steps = Steps(
            problem, self.simulator, np.ones((periods, len(drives)), bool), np.tile(self.speed, (periods, 1))
        )
        self.connected = self.simulator.connected.tolist()
        self.pump_links = list(range(network.first_pump, len(network.links)))

        laws, running = self.simulator.laws, self.steps.open[self.pump_links, 0]
        speeds = np.where(running, self.steps.setting[self.pump_links, 0], 1)
        self.flow_limits = np.array([[0, speed * law.last_point] for law, speed in zip(laws, speeds)])
        self.flow_limits[self.connected] = [flow_limits(drive) for drive in drives]
        flow = ca.SX.sym("flow", len(laws))
        kw = running * ca.vertcat(
            *(law.power_kw(flow[k], law.lift(flow[k], s), s) for k, (law, s) in enumerate(zip(laws, speeds)))
        )
        self.power = ca.Function("power", [flow], [kw, slope(kw, flow)])
        self._kw = Compiled([flow], [kw])
        self.most_kw = np.array([full_power_kw(drive) for drive in drives])

        zone = supply_zones(network)
        labels, member = np.unique(zone[network.end[self.pump_links]][self.connected], return_inverse=True)
        self.pumps_in_zone = 1.0 * (member == np.arange(len(labels))[:, None])
        self.tank_zone = np.array([list(labels).index(z) if z in labels else -1 for z in zone[network.tank_nodes]])

        hours = problem.horizon.step / 3600
        self.cost_scale = float(np.abs(self.steps.price[self.connected]).sum(axis=1) @ self.most_kw) * hours / 2 or 1.0
        # No link carries more than all that enters or leaves the network, and no tank more than its volume a step.
        volume = sum(tank.area * (tank.max_level - tank.min_level) for tank in network.tanks)
        self.flow_bound = (
            np.abs(self.steps.demand).sum(axis=0).max() + self.flow_limits[:, 1].sum() + volume / problem.horizon.step
        )
        tops = [tank.elevation + tank.max_level for tank in network.tanks]
        highest = self.steps.reservoir_head.max() + max(
            speed**2 * float(law.head(0.0)) for law, speed in zip(laws, speeds)
        )
        self.head_span = 2 * (max(highest, *tops) - min(network.elevation.min(), *tops)) + 100
        self._last: Snapshot | None = None

    def hydraulics(self, tank_flow: Floats) -> tuple[Floats, Floats, Floats]:
        """Link flows, heads of junctions and tanks, and kW of every pump, by step, for (tanks, steps) inflows."""
        solver, columns = self.simulator.hydraulics, []
        for given, inflow in zip(self.steps.given, tank_flow.T):
            demand = np.r_[given.demand[: -len(inflow)], inflow]
            self._last = solver.solve(replace(given, demand=demand), self._last)
            flow = np.where(self._last.shut, 0, self._last.flow)
            columns.append((flow, self._last.head[: solver.free], self._kw(flow[solver.pumps])[0]))
        flows, heads, powers = (np.array(part).T for part in zip(*columns))
        return flows, heads, powers
