"""Floating tanks as one nonlinear program in heads and flows, for IPOPT.

It does not scale, and it cannot switch pumps or fill tanks. It checks the search on small networks: given the
search's choice of running pumps, it finds the best powers by another route.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ...errors import InputError, SolverError, listing
from ...problem.data import Problem
from ...problem.dispatch import POWER_IN_METRES
from ...problem.limit import SPARE, Cuts, Quantity
from ...problem.pump_range import PumpRange
from ...water import laws
from ...water.laws import Expression
from ..floating.candidate import Candidate
from ..floating.iterate import Iterate
from ..floating.merit import Merit
from ..floating.readback import solution
from ..solution import DEMAND_SIDE, LOWER, NO_RESERVE, UPPER, Plan, Solution
from . import equations
from .equations import Steps
from .head_loss import refuse_switching_elements
from .program import Program


def refuse_what_ipopt_cannot_check(problem: Problem) -> None:
    refuse_switching_elements(problem.network, problem.timetable, "solver='ipopt'", "Use the default solver.")
    if problem.network.flow_controlled or problem.kept or problem.network.scheduled_valves:
        raise InputError("solver='ipopt' takes no mixed tanks, valves or controls='keep'; use the default solver.")


class CrossCheck:
    """Proposes IPOPT's powers for the running pumps of the search's plan, once a simulation confirms them."""

    def __init__(self, searched: Candidate) -> None:
        self._searched = searched

    def solve(self, problem: Problem, cuts: list[Cuts]) -> Solution:
        self._searched.adapt(problem, cuts)
        merit, point = self._searched.merit, self._searched.point
        _refuse_full_tanks(point)
        holds = point.plan.on & merit.copies.can_hold_power
        setting = np.where(holds, point.dispatch.scheduled_kw, point.plan.setting)
        plan = replace(point.plan, holds=holds, setting=setting, may_fill=np.zeros_like(point.plan.may_fill))
        start = merit.copies.attempt(plan, point)
        found = start and merit.copies.attempt(_best_plan(merit, start), start)
        if found is None or merit.shortfall(found):
            raise SolverError("IPOPT's schedule misses a limit when it is simulated; use the default solver.")
        return solution(merit, found)


def _refuse_full_tanks(point: Iterate) -> None:
    highest = np.vstack([outcome.runs[UPPER].volume[1:, :, 0] for outcome in point.outcomes]).max(axis=0)
    full = [
        tank.name for tank, volume in zip(point.problem.network.tanks, highest) if volume > tank.max_level - SPARE / 4
    ]
    if full:
        raise InputError(f"solver='ipopt' cannot let tank {listing(full)} fill; set tank_margin above 0.")


def _best_plan(merit: Merit, point: Iterate) -> Plan:
    copies, cuts, deadline, problem, plan = merit.copies, merit.cuts, merit.deadline, merit.problem, point.plan
    steps = Steps(problem, copies.simulator, plan.on, plan.setting)
    program = Program(penalty=10 * merit.penalty * merit.cost_scale)
    by_step, unit = steps.period.tolist(), np.tile(copies.most_kw[:, None], len(plan.on))
    free = np.where(plan.holds, np.inf, 0).T

    setting = unit * program.variable(unit.shape, 0, free, plan.setting.T / unit)
    most = free if problem.responds else 0
    down, up = (unit * program.variable(unit.shape, 0, most, r.T / unit) for r in (plan.down, plan.up))
    if problem.symmetric:
        up = down
    powers = [(setting, setting), (setting - down, setting + up), (setting + up, setting - down)]
    three = [_copy(program, steps, point, copy, *pair) for copy, pair in enumerate(powers)]
    (flow, head, volume), (_, low, lowest), (_, high, highest) = three
    equations.bounds(program, steps, [volume, lowest, highest], [head, low, high], dict.fromkeys(Quantity, SPARE))
    for k in np.flatnonzero(plan.holds.any(axis=0)).tolist():
        for power in powers[LOWER][: 1 + problem.responds]:
            # The drive holds this power, while the tanks and the other drives stay crossed.
            least, most = (ca.vertcat(other[:k, :], power[k, :], other[k + 1 :, :]) for other in powers[LOWER])
            heads = [
                _copy(program, steps, point, copy, *pair, three[copy][2])[1]
                for copy, pair in ((LOWER, (least, most)), (UPPER, (most, least)))
            ]
            _speed_limits(program, steps, k, copies.most_kw[k], heads, power[k, by_step])
    fixed = point.dispatch.stacked().transpose(1, 2, 0)
    dispatch = [setting + fixed[0] * (free == 0), down, up, fixed[3], fixed[4]]
    equations.power_limits(program, cuts, dispatch, copies.most_kw, SPARE)
    pump_kw = _pump_kw(steps, flow, head, setting[:, by_step])
    equations.costs_and_budgets(program, steps, copies.accounts, flow, pump_kw, down + up, SPARE)

    program.solve(False, deadline)
    found, *reserves = (value.T for value in program.values(setting, down, up))
    reserves = [np.where(reserve > 10 * NO_RESERVE * copies.most_kw, reserve, 0) for reserve in reserves]
    return replace(plan, setting=np.where(plan.holds, found, plan.setting), down=reserves[0], up=reserves[1])


def _copy(
    program: Program,
    steps: Steps,
    point: Iterate,
    copy: int,
    delivers: Expression,
    draws: Expression,
    follows: Expression = None,
) -> tuple[Expression, Expression, Expression]:
    """One copy of the network, whose drives deliver and draw the flows of the given powers. Gives x, H and volumes.

    With `follows`, the volumes of another copy, it starts each period from those and not from its own.
    """
    network, runs = steps.problem.network, [outcome.runs[copy] for outcome in point.outcomes]
    snapshots = [snapshot for run in runs for snapshot in run.snapshots]
    flows = np.array([snapshot.flow for snapshot in snapshots]).T / steps.flow_unit
    heads = np.array([snapshot.head[: len(network.junctions)] for snapshot in snapshots]).T
    volumes = np.vstack([run.volume[1:, :, 0] for run in runs]).T
    flow = steps.flow_unit * program.variable(flows.shape, guess=flows)
    after = program.variable(volumes.shape, guess=volumes)
    before = ca.horzcat(network.volumes(steps.problem.start_level), after[:, :-1])
    if follows is not None and network.tanks:
        for step in (1 + np.flatnonzero(np.diff(steps.period))).tolist():
            before[:, step] = follows[:, step - 1]
    tank_heads = [
        tank.elevation + laws.polyline(before[k, :], np.c_[tank.volumes, tank.levels])
        for k, tank in enumerate(network.tanks)
    ]
    head = ca.vertcat(program.variable(heads.shape, guess=heads), *tank_heads)
    drop, drawn, others = steps.drop(head), ca.SX(flow), set(range(len(network.links)))
    for k, drive in enumerate(steps.problem.drives):
        if drive.can_hold_power:
            link = network.first_pump + drive.index
            others.remove(link)
            for step, t in enumerate(steps.period.tolist()):
                delivered = drawn[link, step] = 0
                if steps.open[link, step]:
                    delivered = drive.held.flow(-drop[link, step], delivers[k, t])
                    drawn[link, step] = drive.held.flow(-drop[link, step], draws[k, t])
                program.require((flow[link, step] - delivered) / steps.flow_unit)
    equations.exact_head_loss(program, steps, flow, drop, sorted(others))
    inflow = equations.conservation(program, steps, flow, drawn, DEMAND_SIDE[copy])
    if network.tanks:
        equations.tank_balance(program, steps, before, after, inflow)
    return flow, head, after


def _speed_limits(
    program: Program, steps: Steps, k: int, most_kw: float, heads: list[Expression], power: Expression
) -> None:
    """`power` is within drive k's range at the least and the most lift that the lowest and highest `heads` allow."""
    network, drive = steps.problem.network, steps.problem.drives[k]
    low, high = (ca.vertcat(head, steps.reservoir_head.reshape(-1, steps.count)) for head in heads)
    link = network.first_pump + drive.index
    running = np.flatnonzero(steps.open[link]).tolist()
    inlet, outlet, unit = int(network.start[link]), int(network.end[link]), most_kw / POWER_IN_METRES
    symbol = ca.SX.sym("lift")
    power_range = ca.Function("power_range", [symbol], list(drive.power_range(symbol)))
    for lift in (low[outlet, running] - high[inlet, running], high[outlet, running] - low[inlet, running]):
        least, most = power_range(lift)
        for kind, margin in zip(PumpRange, (power[0, running] - least, most - power[0, running])):
            program.limit(kind, [drive.name], steps.period[running], margin - SPARE * unit, unit)


def _pump_kw(steps: Steps, flow: Expression, head: Expression, held: Expression) -> Expression:
    network, drop = steps.problem.network, steps.drop(head)
    rows = [
        steps.open[None, link]
        * law.power_kw(flow[link, :], -drop[link, :], np.maximum(steps.setting[None, link], 1e-3))
        for link, law in enumerate(steps.simulator.laws, network.first_pump)
    ]
    for k, drive in enumerate(steps.problem.drives):
        if drive.can_hold_power:
            rows[drive.index] = held[k, :]
    return ca.vertcat(*rows)
