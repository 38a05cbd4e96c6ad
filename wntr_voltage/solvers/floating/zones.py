"""How the search divides a network: into zones, their drives into groups, and a group's choices into patterns."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Flags, Ints
from ...errors import InputError, listing
from ...problem.accounts import Accounts
from ...problem.data import Problem
from ...problem.terms import Measure
from ...water.drive import Drive
from ...water.givens import Orders
from ...water.network import Network
from ...water.simulation import Simulator
from ..solution import Plan
from .flow_controlled import steady_inflow

# A zone whose drives can be on and off in more ways than this is split into several groups.
_MOST_PATTERNS = 32
# Every combination of a group's valves is solved, which doubles the work with each.
_MOST_VALVES = 6
# Pumps with the same curves count as one kind if each alone moves the same water, to this share.
_SAME_DUTY = 1e-3


@dataclass(frozen=True, eq=False)
class Zone:
    """A part of the network whose steady state depends on the rest only through the levels of its tanks.

    The arrays give the numbers that its elements have in the whole problem, and mark its `links` there. `water` has
    its columns of `Measure.WATER`.
    """

    simulator: Simulator
    drives: Ints
    pumps: Ints
    tanks: Ints
    junctions: Ints
    water: Ints
    valves: Ints
    links: Flags


@dataclass(frozen=True, eq=False)
class Group:
    """Drives whose every combination is solved for. The effects of several groups of one zone are taken to add up.

    `kinds` lists the sets of interchangeable drives, by their places in `members`, which are places in the zone.
    `patterns` is (patterns, members): which of them run, with the first of each kind standing for any. The group
    answers for the pressures at the zone's `junctions`, and for its `tanks` when they are full.
    `valves` are its places among the zone's scheduled valves, and `valves_open` is (patterns, valves).
    """

    zone: Zone
    members: Ints
    kinds: tuple[Ints, ...]
    patterns: Flags
    junctions: Flags
    tanks: Flags
    valves: Ints
    valves_open: Flags

    @property
    def drives(self) -> Ints:
        return self.zone.drives[self.members]

    def pattern_like(self, period: Plan) -> int:
        on, valves_open = period.on[self.drives], period.valves_open[self.zone.valves[self.valves]]
        apart = [np.abs(self.patterns[:, kind].sum(axis=1) - on[kind].sum()) for kind in self.kinds]
        apart.append((self.valves_open != valves_open).sum(axis=1))
        return int(np.sum(apart, axis=0).argmin())


def groups_of(problem: Problem, accounts: Accounts, own_on: Flags) -> list[Group]:
    """`own_on` is (periods, drives): which ran in the model's own run."""
    zones = [_zone(problem, links) for links in _zone_links(problem)]
    return [group for zone in zones for group in _groups(problem, accounts, zone, own_on)]


def regrouped(problem: Problem, groups: list[Group]) -> list[Group]:
    """The same `groups`, for a problem of the same network and pumps."""
    zones = {zone: _zone(problem, zone.links) for zone in dict.fromkeys(group.zone for group in groups)}
    return [replace(group, zone=zones[group.zone]) for group in groups]


def _zone_links(problem: Problem) -> list[Flags]:
    """Tanks and reservoirs cut the network apart. Pieces with nothing to decide join the smallest zone."""
    network = problem.network
    count, junctions = len(network.links), len(network.junctions)
    driven = network.first_pump + np.array([drive.index for drive in problem.drives])
    pairs = [np.c_[np.arange(count), count + ends][ends < junctions] for ends in (network.start, network.end)]
    pairs += [np.array([[link, other]]) for link, drive in zip(driven, problem.drives) for other in drive.interlocks]
    edges = np.vstack(pairs).T
    graph = sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(count + junctions,) * 2)
    label = connected_components(graph, directed=False)[1]
    label, with_junctions = label[:count], label[count:]
    whole = np.intersect1d(np.intersect1d(label[driven], label[: len(network.pipes.names)]), with_junctions)
    zones = sorted((label == own for own in whole), key=np.count_nonzero) or [np.ones(count, dtype=bool)]
    zones[0] = zones[0] | ~np.any(zones, axis=0)
    return zones


def _zone(problem: Problem, links: Flags) -> Zone:
    network = problem.network
    part, nodes = _with_steady_inflows(problem).part(links)
    pumps = np.flatnonzero(links[network.first_pump :])
    members = [k for k, drive in enumerate(problem.drives) if drive.index in pumps]

    def local(drive: Drive) -> Drive:
        interlocks = {part.link_index[network.links[link]]: opens for link, opens in drive.interlocks.items()}
        return replace(
            drive, index=int(np.searchsorted(pumps, drive.index)), can_hold_power=False, interlocks=interlocks
        )

    drives = tuple(local(problem.drives[k]) for k in members)
    timetable = problem.timetable.without(set(problem.timetable.links) - set(part.links))
    tanks, junctions = nodes[part.tank_nodes] - network.tank_nodes.start, nodes[: len(part.junctions)]
    water = np.r_[nodes[part.tank_nodes.stop :], len(network.nodes)] - network.tank_nodes.stop
    valves = np.flatnonzero(np.isin(network.scheduled_valves, part.scheduled_valves))
    simulator = Simulator(part, drives, timetable, problem.horizon)
    return Zone(simulator, np.array(members), pumps, tanks, junctions, water, valves, links)


def _with_steady_inflows(problem: Problem) -> Network:
    """The network in which each valve and booster tank is a constant demand."""
    network = problem.network
    if not network.flow_controlled:
        return network
    demand = network.demand.tolil()
    demand[network.ports, [0]] = steady_inflow(problem)[:, None]
    return replace(network, demand=demand.tocsr())


def _groups(problem: Problem, accounts: Accounts, zone: Zone, own_on: Flags) -> list[Group]:
    network = zone.simulator.network
    district = network.zones(network.between_junctions)
    links = network.first_pump + zone.simulator.connected
    inlet, outlet = district[network.start[links]], district[network.end[links]]
    kinds = _kinds(problem, accounts, zone, outlet)
    # A bank is a list of drives, of which the first so many run.
    stations = [kinds]
    if _pattern_count(kinds) > _MOST_PATTERNS:
        banks = _banks(kinds, list(zip(inlet, outlet)), own_on[:, zone.drives].sum(axis=0))
        stations = _stations(network, district, banks, links)
    members = [np.concatenate(station) for station in stations]
    fed = [np.isin(district, outlet[own]) for own in members]
    touched = [np.isin(district, np.r_[inlet[own], outlet[own]]) for own in members]
    touched[0] |= ~np.any(touched, axis=0)
    # A tank belongs to the first group that feeds a district beside it, and else to the first of all.
    beside = np.r_[np.c_[network.start, network.end], np.c_[network.end, network.start]]
    tanks = np.r_[network.tank_nodes]
    owner = np.argmax([np.isin(tanks, beside[nodes[beside[:, 0]], 1]) | nodes[tanks] for nodes in fed], axis=0)
    # A valve belongs to the first group that works in a district at either of its ends.
    at_valves = [network.link_index[name] for name in network.scheduled_valves]
    valve_owner = np.argmax([nodes[network.start[at_valves]] | nodes[network.end[at_valves]] for nodes in touched], 0)
    found = []
    for number, (station, own) in enumerate(zip(stations, members)):
        places = tuple(np.flatnonzero(np.isin(own, kind)) for kind in kinds if kind[0] in own)
        patterns, junctions = _patterns(problem, station, zone.drives[own], places), len(network.junctions)
        valves = np.flatnonzero(valve_owner == number)
        patterns, valves_open = _with_valves(patterns, [network.scheduled_valves[k] for k in valves])
        answers_for = touched[number][:junctions], owner == number
        found.append(Group(zone, own, places, patterns, *answers_for, valves, valves_open))
    return found


def _with_valves(patterns: Flags, valves: list[str]) -> tuple[Flags, Flags]:
    """Each pattern of the pumps with each of the valves. They are all open in the first so many."""
    if len(valves) > _MOST_VALVES:
        raise InputError(
            f"valves names {len(valves)} links that work on one pumping station's part of the network: "
            f"{listing(valves)}. At most {_MOST_VALVES} such can be scheduled; leave out the rest, or make them "
            "interlocks of a pump."
        )
    ways = np.array(list(itertools.product((True, False), repeat=len(valves))), dtype=bool)
    return np.tile(patterns, (len(ways), 1)), ways.repeat(len(patterns), axis=0)


def _pattern_count(banks: list[Ints]) -> int:
    return math.prod(len(bank) + 1 for bank in banks)


def _patterns(problem: Problem, banks: list[Ints], drives: Ints, kinds: tuple[Ints, ...]) -> Flags:
    """The first has no pump running. Those that the pumps begin in, or are left in by an outage, are among them."""
    counts = itertools.product(*(range(len(bank) + 1) for bank in banks))
    staged = [np.concatenate([np.arange(len(bank)) < n for bank, n in zip(banks, row)]) for row in counts]
    patterns = np.array([*staged, problem.history[-1, drives]])
    for available in np.unique(problem.available[:, drives], axis=0):
        patterns = np.vstack([patterns, patterns & available])
    for kind in kinds:
        patterns[:, kind] = np.arange(len(kind)) < patterns[:, kind].sum(axis=1, keepdims=True)
    return np.unique(patterns, axis=0)


def _banks(kinds: list[Ints], districts: list[tuple[int, int]], own_periods: Ints) -> list[Ints]:
    """The pumps that work side by side, in the order in which the model's own run uses them most.

    Two kinds can be tried in every combination. More are staged as lead and lag pumps.
    """
    side_by_side: dict[tuple[int, int], list[Ints]] = {}
    for kind in sorted(kinds, key=lambda kind: -own_periods[kind].max()):
        side_by_side.setdefault(districts[kind[0]], []).append(kind)
    return [bank for lot in side_by_side.values() for bank in (lot if len(lot) <= 2 else [np.concatenate(lot)])]


def _stations(network: Network, district: Ints, banks: list[Ints], links: Ints) -> list[list[Ints]]:
    """The banks that feed one district, or follow one another with no tank between them, in lots that stay small."""
    firsts, junctions = links[[bank[0] for bank in banks]], len(network.junctions)
    inlet, outlet = district[network.start[firsts]], district[network.end[firsts]]
    ends = np.c_[network.start, network.end][: network.first_pump]
    buffered = district[ends[ends.max(axis=1) >= junctions].ravel()]
    in_series = (outlet[:, None] == inlet) & ~np.isin(inlet, buffered) & (network.start[firsts] < junctions)
    label = connected_components(sparse.csr_array((outlet[:, None] == outlet) | in_series), directed=False)[1]
    stations: list[list[Ints]] = []
    for own in np.unique(label):
        stations.append([])
        for k in sorted(np.flatnonzero(label == own), key=lambda k: (outlet[k], inlet[k])):
            if stations[-1] and _pattern_count([*stations[-1], banks[k]]) > _MOST_PATTERNS // 2:
                stations.append([])
            stations[-1].append(banks[k])
    return stations


def _kinds(problem: Problem, accounts: Accounts, zone: Zone, outlet: Ints) -> list[Ints]:
    """The zone's drives, with those that can take each other's place together."""
    kinds: list[list[int]] = []
    for k in range(len(zone.drives)):
        alike = (kind for kind in kinds if outlet[kind[0]] == outlet[k] and _alike(problem, accounts, zone, kind[0], k))
        if (kind := next(alike, None)) is None:
            kinds.append([k])
        else:
            kind.append(k)
    return [np.array(kind) for kind in kinds]


def _alike(problem: Problem, accounts: Accounts, zone: Zone, first: int, second: int) -> bool:
    def nameplate(k: int) -> str:
        drive = problem.drives[zone.drives[k]]
        pump = drive.law.pump
        prices = [accounts.meters[:, drive.index], accounts.weights[Measure.ENERGY][..., drive.index]]
        prices += [accounts.weights[measure][..., zone.drives[k]] for measure in (Measure.RESERVE, Measure.STARTS)]
        arrays = pump.head_curve, pump.efficiency_curve, *prices, problem.available[:, zone.drives[k]]
        lists = [np.asarray(array).tolist() for array in arrays]
        return repr((lists, pump.hydraulic_kw, drive.connection, drive.speed_range, drive.own_speed, drive.interlocks))

    if nameplate(first) != nameplate(second):
        return False
    simulator, volume = zone.simulator, problem.network.volumes(problem.start_level)[zone.tanks]
    duties = []
    for k in (first, second):
        alone = Orders.at_speed((np.arange(len(zone.drives)) == k) * simulator.drives[k].own_speed)
        now = simulator.steady(problem.horizon.start, volume, alone, np.zeros(len(volume), dtype=bool))[1]
        in_accounts = accounts.weights[Measure.WATER][..., zone.water].any(axis=(0, 1))
        duties.append(np.r_[now.rate[:, 0], now.water[in_accounts, 0], now.pump_flow[simulator.connected[k], 0]])
    return bool(duties[0][-1] > 0 and np.allclose(duties[0], duties[1], rtol=_SAME_DUTY, atol=1e-9))
