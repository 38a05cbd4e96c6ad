"""What the paper's method asks of a network, checked by name."""

import casadi as ca
import numpy as np

from ...arrays import Flags, Floats, Ints
from ...errors import InputError, listing
from ...problem.data import Problem
from ...water.drive import LEAST_FLOW_SHARE, Drive, interlocked, longest_stretch
from ...water.pump_law import PAST_FIRST_POINT
from ...water.timetable import Status
from .head_loss import refuse_switching_elements

_CURE = "Give every tank the 'floating' formulation, which has no such condition."
# Where power rises by less than this share of its mean slope, it says too little of flow for tanks to steer by.
_LEAST_RISE = 0.05


def check_assumptions(problem: Problem) -> None:
    network, timetable = problem.network, problem.timetable
    if network.demand_sigma is not None:
        raise InputError(
            f"demand_sigma needs a floating tank to take up the error, but tank "
            f"{listing(tank.name for tank in network.tanks)} "
            "can only follow a schedule. Give one the 'floating' formulation, or leave demand_sigma out."
        )
    if problem.kept:
        raise InputError(f"The paper's method cannot keep the controls of {listing(problem.kept)} running. {_CURE}")
    if network.scheduled_valves:
        raise InputError(f"The paper's method cannot open and shut {listing(network.scheduled_valves)}. {_CURE}")
    refuse_switching_elements(network, timetable, "A valve or booster tank", _CURE)
    first_reservoir = network.tank_nodes.stop
    if boosters := [
        p.name for p, inlet in zip(network.pumps, network.start[network.first_pump :]) if inlet < first_reservoir
    ]:
        raise InputError(
            f"The paper's method needs pumps that draw straight from a reservoir, unlike {listing(boosters)}. {_CURE}"
        )
    switched = (np.ptp(timetable.status, axis=0) > 0) | (np.ptp(timetable.setting, axis=0) > 0)
    if switched.any():
        names = listing(name for name, changes in zip(timetable.links, switched) if changes)
        raise InputError(
            f"The paper's method needs links whose status never changes, but controls switch {names}. {_CURE}"
        )
    if out := [drive.name for drive, runs in zip(problem.drives, problem.available.T) if not runs.all()]:
        raise InputError(
            f"With valve and booster tanks the pumps run all the time, so pump {listing(out)} cannot be unavailable. "
            f"Remove its outage. Or: {_CURE}"
        )
    if fixed := [drive.name for drive in problem.drives if drive.connection.drive == "fixed"]:
        raise InputError(
            f"In the paper's method a pump always runs, and the tanks adjust its power, so pump {listing(fixed)} "
            f"cannot be switched with drive='fixed'. Leave drive at its default. Or: {_CURE}"
        )
    if constant := [pump.name for pump in network.pumps if pump.head_curve is None]:
        raise InputError(
            f"Pump power must rise with flow (the paper's Assumption 1), but that of {listing(constant)} is "
            f"constant. {_CURE}"
        )
    zone = network.zones(_open_links(problem))
    for tank, label in zip(network.tanks, zone[network.tank_nodes]):
        if label not in zone[first_reservoir:]:
            raise InputError(
                f"No reservoir sets the heads around tank {tank.name!r}, as the paper's (13) needs. {_CURE}"
            )


def _open_links(problem: Problem) -> Flags:
    """Which links are open, given that no status changes and that the connected pumps run."""
    network, timetable = problem.network, problem.timetable
    is_open = np.ones(len(network.links), dtype=bool)
    is_open[[network.link_index[name] for name in timetable.links]] = timetable.status[0] != Status.CLOSED
    for link, status in interlocked(problem.drives, np.ones(len(problem.drives), dtype=bool)).items():
        is_open[link] = status
    return is_open


def supply_zones(problem: Problem) -> Ints:
    """A label for each node, shared by those that are joined without passing through a reservoir."""
    network = problem.network
    return network.zones(_open_links(problem) & (np.maximum(network.start, network.end) < network.tank_nodes.stop))


def flow_limits(drive: Drive) -> Floats:
    """(14): the flows within the pump's flow_range over which its power rises with flow (Assumption 1)."""
    law, speed = drive.law, drive.speed_range[1]
    free = LEAST_FLOW_SHARE * speed * law.last_point, np.inf
    low, high = free if drive.flow_limits is None else drive.flow_limits @ [1, speed]
    flows = np.linspace(
        max(low, PAST_FIRST_POINT * speed * law.first_point), min(high, 0.98 * speed * law.last_point), 400
    )
    power = law.power_kw(ca.DM(flows), law.lift(ca.DM(flows), speed), speed).full().ravel()
    rises = np.diff(power) > _LEAST_RISE * np.abs(np.diff(power)).mean()
    stretch = longest_stretch(rises & (np.diff(flows) > 0) & (power[:-1] >= 0))
    if stretch is None:
        raise InputError(
            f"The power of pump {drive.name!r} does not rise with flow anywhere in its flow_range (the paper's "
            "Assumption 1); change flow_range or state a power_law."
        )
    return flows[[stretch[0], stretch[1] + 1]]


def full_power_kw(drive: Drive) -> float:
    """What the pump draws at its highest flow."""
    flow, speed = flow_limits(drive)[1], drive.speed_range[1]
    return float(drive.law.power_kw(flow, drive.law.lift(flow, speed), speed))
