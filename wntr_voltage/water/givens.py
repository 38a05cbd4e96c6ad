"""All that is given at an instant: from the model's patterns, from the timetable, and from the orders of a plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from .drive import Drive, interlocked
from .newton import Conditions
from .snapshot import Hydraulics
from .timetable import Status, Timetable


@dataclass(frozen=True)
class Orders:
    """What each drive is told. A setting is kW where the drive `holds` power, and else a speed.

    A drive delivers the flow of one setting and draws that of another. They differ only in the crossed copies, as
    does `side`, for `Network.demand_at`. `tank_flow` is the m3/s into each of the network's `flow_controlled` tanks.
    `valves_open` is by scheduled valve.
    """

    on: Flags
    holds: Flags
    delivers: Floats
    draws: Floats
    side: int = 0
    tank_flow: Floats | float = 0.0
    valves_open: Flags | bool = True

    @classmethod
    def at_speed(cls, speed: Floats, side: int = 0, valves_open: Flags | bool = True) -> Orders:
        """A speed of 0 is off."""
        return cls(speed > 0, np.zeros(len(speed), dtype=bool), speed, speed, side, 0.0, valves_open)


class Givens:
    def __init__(self, hydraulics: Hydraulics, drives: tuple[Drive, ...], timetable: Timetable) -> None:
        self._hydraulics, self._drives, self._timetable = hydraulics, drives, timetable
        self._network = network = hydraulics.network
        self._connected = np.array([drive.index for drive in drives], dtype=np.int64)
        self._listed = np.array([network.link_index[name] for name in timetable.links], dtype=np.int64)
        self._valves = [network.link_index[name] for name in network.scheduled_valves]
        self._cache: dict[tuple[int, ...], Conditions] = {}
        self._moments: dict[int, tuple[int, ...]] = {}
        # The links that a plan moves are the same whenever they are shut.
        self._while_shut = self._made(0, 0, is_open=False)

    def moment(self, time: int) -> tuple[int, ...]:
        """The same for all times between two changes of the timetable, the patterns or demand_sigma."""
        if time not in self._moments:
            patterns = self._network.patterns
            self._moments[time] = (
                self._timetable.row(time),
                (time + patterns.start) // patterns.step,
                self._network.sigma_row(time),
            )
        return self._moments[time]

    def at(self, time: int, orders: Orders) -> Conditions:
        """The conditions at `time` with the drives so set. Floating tanks stand empty until the caller fills them."""
        if (key := (*self.moment(time), orders.side)) not in self._cache:
            self._cache[key] = self._made(time, orders.side, is_open=True)
        given = Conditions._make([array.copy() for array in self._cache[key]])
        links = self._network.first_pump + self._connected
        given.forward[links], given.setting[links] = orders.on, orders.delivers
        given.draw_setting[self._connected], given.holds[self._connected] = orders.draws, orders.holds
        given.demand[self._network.ports] = orders.tank_flow

        is_open = interlocked(self._drives, orders.on)
        if self._valves:
            is_open |= dict(zip(self._valves, np.broadcast_to(orders.valves_open, len(self._valves))))
        if shut := [link for link, opens in is_open.items() if not opens]:
            for name in ("setting", "is_set", "forward", "backward"):
                getattr(given, name)[shut] = getattr(self._while_shut, name)[shut]
        return given

    def _made(self, time: int, side: int, is_open: bool) -> Conditions:
        """The conditions that depend on time alone, with every link that a plan moves open, or every one shut."""
        network, hydraulics, row = self._network, self._hydraulics, self._timetable.row(time)
        count = len(hydraulics.start)
        status, setting = np.full(count, Status.OPEN), np.zeros(count)
        status[self._listed], setting[self._listed] = self._timetable.status[row], self._timetable.setting[row]
        for name, positions in network.positions.items():
            status[network.link_index[name]], setting[network.link_index[name]] = positions[is_open]
        for k, valve in enumerate(network.valves, hydraulics.valves.start):
            if valve.kind in ("PRV", "PSV", "PBV"):
                setting[k] /= network.specific_gravity
        setting[hydraulics.reducing] += network.elevation[network.end[hydraulics.reducing]]
        setting[hydraulics.sustaining] += network.elevation[network.start[hydraulics.sustaining]]

        demand = np.zeros(hydraulics.free)
        demand[: len(network.junctions)] = network.demand_at(time, side)
        wanted = np.maximum(demand[hydraulics.consumers], 0)
        demand[hydraulics.consumers] -= wanted
        setting[hydraulics.outlets] = np.r_[network.emitter[hydraulics.emitters], np.maximum(wanted, 1e-12)]
        consumers = slice(count - len(wanted), count)
        status[consumers] = np.where(wanted > 0, Status.SET, Status.CLOSED)

        forward, is_set = status != Status.CLOSED, status == Status.SET
        backward = forward.copy()
        backward[: len(network.pipes.names)] &= ~network.pipes.check_valve
        backward[hydraulics.pumps] = backward[consumers] = False
        for links in (hydraulics.reducing, hydraulics.sustaining):
            backward[links] &= ~is_set[links]
        tanks = [tank.elevation for tank in network.tanks] if network.floating else []
        heads = np.r_[tanks, network.reservoir_head_at(time), hydraulics.outlet_head]
        speed, holds = setting[hydraulics.pumps], np.zeros(len(network.pumps), dtype=bool)
        return Conditions(demand, heads, setting, is_set, forward, backward, speed.copy(), holds)
