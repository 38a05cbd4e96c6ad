"""The supply pumps of the paper's method, and the exact hydraulics for given tank flows."""

from functools import cached_property

import casadi as ca
import numpy as np

from ...arrays import Floats
from ...problem.accounts import COST, Accounts
from ...problem.data import Problem
from ...problem.terms import Measure
from ...water.laws import slope
from ...water.newton import Snapshot
from ...water.simulation import Simulator
from ...water.tape import Tape
from .assumptions import flow_limits, full_power_kw, supply_zones
from .equations import Steps


class Station:
    """Pumps run all the time at their nominal speed; the tanks' flows move them along their curves.

    `flow_limits` is (all pumps, 2). `power` maps their flows to kW and its slope. `pumps_in_zone` is (zones, drives)
    and `tank_zone` gives each tank's zone, or -1 where no connected pump feeds it.
    """

    def __init__(self, problem: Problem) -> None:
        network, drives, periods = problem.network, problem.drives, problem.horizon.periods
        self.simulator = Simulator(network, drives, problem.timetable, problem.horizon)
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
        self._kw = Tape(ca.vertsplit(flow), ca.vertsplit(kw))
        # Beyond its limits a pump's power follows the tangent: past the peak it would fall, and mislead IPOPT.
        inside = ca.fmin(ca.fmax(flow, self.flow_limits[:, 0]), self.flow_limits[:, 1])
        at_limit, rise = ca.substitute([kw, slope(kw, flow)], [flow], [inside])
        kw = at_limit + rise * (flow - inside)
        self.power = ca.Function("power", [flow], [kw, rise])
        self.most_kw = np.array([full_power_kw(drive) for drive in drives])

        zone = supply_zones(problem)
        labels, member = np.unique(zone[network.end[self.pump_links]][self.connected], return_inverse=True)
        self.pumps_in_zone = 1.0 * (member == np.arange(len(labels))[:, None])
        self.tank_zone = np.array([list(labels).index(z) if z in labels else -1 for z in zone[network.tank_nodes]])

        at_reservoir = np.maximum(network.start, network.end) >= network.tank_nodes.stop
        self._gravity_fed = at_reservoir[: network.first_pump].any()

        self.accounts = Accounts(problem, self.most_kw)
        flat_out = self.accounts.flat_out
        self.cost_scale = float(flat_out[Measure.ENERGY][COST]) / 2 or 1.0
        # A metre of any limit must cost more than the energy, reserve and peak that could buy it.
        pumped = self.flow_limits[:, 1].sum() * problem.horizon.step * self.steps.count
        others = 2 * flat_out[Measure.RESERVE][COST] + self.accounts.flat_out_peaks
        self.penalty = 10 * (self.cost_scale + others) * max(1, max(tank.area for tank in network.tanks) / pumped)
        # No link carries more than all that enters or leaves the network, and no tank more than its volume a step.
        volume_m3 = sum(tank.area * tank.span for tank in network.tanks)
        self.flow_bound = (
            np.abs(self.steps.demand).sum(axis=0).max()
            + self.flow_limits[:, 1].sum()
            + volume_m3 / problem.horizon.step
        )
        self._guesses: dict[int, Snapshot] = {}

    @cached_property
    def tank_flow_limits(self) -> Floats:
        """(in or out, steps): the M of (16a) and (16b). A tank takes what the pumps can spare, or meets the demand."""
        demand = self.steps.demand.sum(axis=0)
        running = self.steps.open[self.pump_links, 0]
        if len(self.pumps_in_zone) == 1 and running.sum() == len(self.connected) and not self._gravity_fed:
            least, most = running @ self.flow_limits
            return np.maximum([most - demand, demand - least], 0.1 * self.steps.flow_unit)
        return np.tile(np.abs(self.steps.demand).sum(axis=0) + self.flow_limits[:, 1].sum(), (2, 1))

    @cached_property
    def port_heads(self) -> Floats:
        """(lowest or highest, tanks, steps): the M of (16c) and (16d), from all tanks at their limits of flow."""
        network = self.steps.problem.network
        share = np.full((len(network.tanks), 1), 1 / len(network.tanks))
        low, high = (
            self.hydraulics(share * flow)[1][network.tank_nodes] for flow in self.tank_flow_limits * [[1], [-1]]
        )
        spare = 0.25 * (high - low) + 1
        return np.array([low - spare, high + spare])

    def hydraulics(self, tank_flow: Floats) -> tuple[Floats, Floats, Floats]:
        """Link flows, heads of junctions and tanks, and kW of every pump, by step, for (tanks, steps) inflows."""
        solver, columns = self.simulator.hydraulics, []
        for step, (given, inflow) in enumerate(zip(self.steps.given, tank_flow.T)):
            demand = np.r_[given.demand[: -len(inflow)], inflow]
            guess = self._guesses.get(step) or self._guesses.get(step - 1)
            self._guesses[step] = state = solver.solve(given._replace(demand=demand), guess)
            flow = np.where(state.shut, 0, state.flow)
            columns.append((flow, state.head[: solver.free], self._kw(*flow[solver.pumps, None])[:, 0]))
        flows, heads, powers = (np.array(part).T for part in zip(*columns))
        return flows, heads, powers
