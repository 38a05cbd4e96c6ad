"""The paper's full AARC for tanks with a valve or a booster: (7) subject to (17)-(19) and the voltage cuts."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...arrays import Floats
from ...errors import InfeasibleError, SolverError, listing
from ...problem.dispatch import Dispatch
from ...problem.limit import Cuts, Quantity, Violation
from ...problem.pump_range import PumpRange
from ...problem.recipe import valve_margins
from ...problem.tank_levels import CLEAR_OF_THE_ENDS
from ...problem.valve_head import ValveHead
from ...water.laws import Expression
from ..solution import LOWER, NO_RESERVE, SCHEDULED, UPPER
from ..status import Deadline, Termination
from . import equations
from .equations import Steps
from .head_loss import LossBand, chord, hull
from .program import Program, ProgramError
from .station import Station

# The share of the cost that breaks a tie in favour of small tank flows.
_TIE_BREAK = 1e-5


@dataclass(frozen=True)
class Form:
    """How to treat head loss: "exact", "convex", or "tangent" about `flow`, the flows of three cases.

    "balance" is the convex form before any of its rows of head are added, for a network that one pump alone feeds.

    `modes` fixes each valve tank in each step, as 1 to fill, -1 to empty or 0; None leaves that to binaries.
    `flow` and `head` are also IPOPT's first guess.
    """

    head_loss: str
    flow: Floats
    head: Floats
    modes: Floats | None = None


@dataclass(frozen=True)
class PaperAnswer:
    """`tank_flow` is (cases, tanks, steps), the cases being scheduled, least pumping and most pumping."""

    tank_flow: Floats
    dispatch: Dispatch
    modes: Floats
    violations: tuple[Violation, ...]
    objective: float

    @property
    def feasible(self) -> bool:
        return not any(found.amount for found in self.violations)


def solve_counterpart(station: Station, cuts: list[Cuts], drift: Floats, form: Form, deadline: Deadline) -> PaperAnswer:
    """`drift` is (2, periods, drives): how far each pump's power strays from its share of its zone's."""
    steps, problem = station.steps, station.steps.problem
    program = Program(penalty=station.penalty)
    unit = np.tile(station.most_kw[:, None], problem.horizon.periods)

    power = unit * program.variable(unit.shape, guess=0.5)
    down = unit * program.variable(unit.shape, 0, np.inf if problem.responds else 0)
    up = down if problem.symmetric or not problem.responds else unit * program.variable(unit.shape, 0)
    equations.power_limits(program, cuts, [power, down, up, *drift.transpose(0, 2, 1)], station.most_kw, 0)

    flows, heads, inflows, volumes = zip(*(_case(program, station, form, case) for case in range(3)))
    pump_kw = [_pump_kw(station, flow, form, case) for case, flow in enumerate(flows)]
    for case, wanted in enumerate((power, power - down, power + up)):
        _pump_power(program, station, pump_kw[case], wanted, by_pump=case != UPPER or up is not down)
    _pump_flow_limits(program, station, flows[LOWER], flows[UPPER])
    _same_direction(program, steps, inflows)
    spare = {Quantity.LEVEL: CLEAR_OF_THE_ENDS, Quantity.PERIOD_LEVEL: CLEAR_OF_THE_ENDS, Quantity.FINAL_LEVEL: 0.0}
    spare |= {} if form.head_loss == "balance" else {Quantity.PRESSURE: 0.0}
    # Proposition 1: the most pumping gives the lowest heads.
    by_head = [heads[SCHEDULED], heads[UPPER], heads[LOWER]]
    equations.bounds(program, steps, _a_second_later(steps, volumes, inflows), by_head, spare)
    modes = _valve_tanks(program, station, form, heads, inflows, volumes[LOWER])
    equations.costs_and_budgets(program, steps, station.accounts, flows[SCHEDULED], pump_kw[SCHEDULED], down + up, 0)
    _prefer_small_tank_flows(program, station, inflows[SCHEDULED])

    try:
        program.solve(form.head_loss != "exact", deadline)
    except ProgramError as error:
        if steps.count == problem.horizon.periods or error.termination in (Termination.NODE_LIMIT, Termination.FAILED):
            raise
        raise (InfeasibleError if error.termination is Termination.INFEASIBLE else SolverError)(
            f"No schedule was found in which the tanks hold pump {listing(drive.name for drive in problem.drives)} at "
            f"one power through each period, while demand changes within it; set period to {problem.horizon.step}."
        ) from None
    *tank_flow, kw, down, up, modes, objective = program.values(*inflows, power, down, up, modes, program.objective)
    down, up = (np.where(reserve > NO_RESERVE * unit, reserve, 0) for reserve in (down, up))
    dispatch = Dispatch(kw.T, down.T, up.T, *drift)
    return PaperAnswer(np.array(tank_flow), dispatch, modes.round(), program.violations(), objective.item())


def _case(program: Program, station: Station, form: Form, case: int) -> tuple[Expression, ...]:
    """(8)-(10), (12b) and (13) for one case: flows, heads, tank inflows and volumes."""
    steps, network = station.steps, station.steps.problem.network
    if form.head_loss == "balance":
        flow, head = ca.SX(*form.flow[case].shape), None
        inflow = steps.flow_unit * program.variable((len(network.tanks), steps.count))
        flow[network.first_pump, :] = ca.sum1(inflow) + steps.demand.sum(axis=0, keepdims=True)
    else:
        flow = steps.flow_unit * program.variable(form.flow[case].shape, guess=form.flow[case] / steps.flow_unit)
        head = program.variable(form.head[case].shape, guess=form.head[case])
        inflow = equations.conservation(program, steps, flow, flow)
        if form.head_loss == "exact":
            equations.exact_head_loss(program, steps, flow, steps.drop(head), list(range(len(network.links))))
        else:
            equations.banded_head_loss(program, steps, flow, steps.drop(head), _bands(station, form, case))
    start = network.volumes(steps.problem.start_level)[:, None]
    volume = program.variable(inflow.shape, guess=start)
    equations.tank_balance(program, steps, ca.horzcat(start, volume[:, :-1]), volume, inflow)
    return flow, head, inflow, volume


def _bands(station: Station, form: Form, case: int) -> list[LossBand]:
    steps = station.steps
    if form.head_loss == "tangent":
        loss, slope = (value.full() for value in steps.loss(form.flow[case], steps.setting, steps.is_set))
        return [LossBand(slope, loss - slope * form.flow[case], 0 * loss)]
    setting, is_set, pumps = steps.setting[:, 0], steps.is_set[:, 0], station.pump_links
    bands = hull(steps.loss, station.flow_bound, setting, is_set)
    ends = np.zeros((len(setting), 2))
    ends[pumps] = station.flow_limits
    loss = steps.loss(ends, setting, is_set)[0].full()[pumps]
    for band in bands:
        band.slope[pumps, 0], band.offset[pumps, 0] = chord(*zip(station.flow_limits.T, loss.T))
        band.width[pumps] = 0
    return list(bands)


def _pump_kw(station: Station, flow: Expression, form: Form, case: int) -> Expression:
    """(15) for every pump; in the linear forms, a straight line."""
    flow = flow[station.pump_links, :]
    if form.head_loss == "exact":
        return station.power(flow)[0]
    if form.head_loss == "tangent":
        about = form.flow[case, station.pump_links]
        power, slope = (value.full() for value in station.power(about))
        return power + slope * (flow - about)
    line = chord(*zip(station.flow_limits.T, station.power(station.flow_limits)[0].full().T))
    slope, offset = (np.tile(part[:, None], flow.shape[1]) for part in line)
    return offset + slope * flow


def _pump_power(program: Program, station: Station, actual: Expression, wanted: Expression, by_pump: bool) -> None:
    """(18). Tanks can set only the total power of the pumps that share a zone; hydraulics then splits it."""
    steps = station.steps
    gap = actual[station.connected, :] - wanted[:, steps.period.tolist()]
    unit = station.most_kw.sum()
    program.require(ca.DM(station.pumps_in_zone) @ gap / unit)
    first_steps = np.flatnonzero(np.diff(steps.period, prepend=-1)).tolist()
    followers = [int(k) for members in station.pumps_in_zone for k in np.flatnonzero(members)[1:]]
    if by_pump and followers:
        program.require(gap[followers, first_steps] / unit)


def _pump_flow_limits(program: Program, station: Station, least: Expression, most: Expression) -> None:
    """(14) for the pumps that run."""
    steps, network = station.steps, station.steps.problem.network
    for pump, link, (low, high) in zip(network.pumps, station.pump_links, station.flow_limits):
        if steps.open[link, 0]:
            program.limit(PumpRange.LEAST_FLOW, [pump.name], steps.period, least[link, :] - low, high / 100)
            program.limit(PumpRange.MOST_FLOW, [pump.name], steps.period, high - most[link, :], high / 100)


def _same_direction(program: Program, steps: Steps, inflows: tuple[Expression, ...]) -> None:
    """(19), Assumption 2: with more pumping every tank takes more."""
    program.require((inflows[UPPER] - inflows[SCHEDULED]) / steps.flow_unit, 0, np.inf)
    program.require((inflows[SCHEDULED] - inflows[LOWER]) / steps.flow_unit, 0, np.inf)


def _a_second_later(steps: Steps, volumes: tuple[Expression, ...], inflows: tuple[Expression, ...]) -> list[Expression]:
    """The volumes, with the extremes carried on for a second: EPANET takes a tank so near its end to be there."""
    area = np.tile(steps.problem.network.tank_areas[:, None], steps.count)
    return [volumes[SCHEDULED], *(volumes[case] + inflows[case] / area for case in (LOWER, UPPER))]


def _valve_tanks(
    program: Program,
    station: Station,
    form: Form,
    heads: tuple[Expression, ...],
    inflows: tuple[Expression, ...],
    lowest: Expression,
) -> Expression:
    """(16), with a mode for each valve tank and step.

    One mode holds across the three cases of a step, since a tank cannot pass from emptying to filling without a
    jump in head. The binaries `fills` and `empties` are the paper's alpha * beta and alpha * (1 - beta).
    """
    steps, network = station.steps, station.steps.problem.network
    modes = ca.SX.zeros(len(network.tanks), steps.count)
    for k, tank in enumerate(network.tanks):
        if tank.formulation != "valve":
            continue
        node = network.tank_nodes.start + k
        most, least = (inflows[case][k, :] / steps.flow_unit for case in (UPPER, LOWER))
        to_fill, to_empty = valve_margins(tank, heads[UPPER][node, :], heads[LOWER][node, :], lowest[k, :])
        if form.modes is None:
            fills, empties = (program.variable((1, steps.count), 0, 1, discrete=True) for _ in range(2))
            low, high = station.port_heads[:, None, k] - tank.elevation
            most_in, most_out = station.tank_flow_limits[:, None] / steps.flow_unit
            program.require(fills + empties, 0, 1)
            program.require(most_in * fills - most, 0, np.inf)
            program.require(most_out * empties + least, 0, np.inf)
            program.require(to_fill + np.maximum(tank.max_level - low, 0) * (1 - fills), 0, np.inf)
            program.require(to_empty + np.maximum(high - tank.min_level, 0) * (1 - empties), 0, np.inf)
            modes[k, :] = fills - empties
        else:
            modes[k, :] = mode = form.modes[None, k]
            program.require(most, -np.inf, np.where(mode > 0, np.inf, 0))
            program.require(least, np.where(mode < 0, -np.inf, 0), np.inf)
            for margin, sign in ((to_fill, 1), (to_empty, -1)):
                if when := np.flatnonzero(mode == sign).tolist():
                    program.limit(ValveHead.HEAD, [tank.name], steps.period[when], margin[0, when])
    return modes


def _prefer_small_tank_flows(program: Program, station: Station, inflow: Expression) -> None:
    """Among schedules of equal cost, take one in which tanks do not feed each other."""
    size = program.variable(inflow.shape, 0)
    for sign in (1, -1):
        program.require(size + sign * inflow / station.steps.flow_unit, 0, np.inf)
    program.cost += _TIE_BREAK * station.cost_scale / station.steps.count * ca.sum1(ca.vec(size))
