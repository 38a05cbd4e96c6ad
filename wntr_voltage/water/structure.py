"""Checks of how a network hangs together."""

import numpy as np

from ..errors import InputError, listing
from .network import Network
from .timetable import Status, Timetable


def refuse_cut_off_zones(network: Network, timetable: Timetable | None = None) -> None:
    """Refuse junctions with no path to a tank or reservoir; with a timetable, those with demand and none ever open."""
    usable = np.ones(len(network.links), dtype=bool)
    at_stake = np.ones(len(network.junctions), dtype=bool)
    if timetable is not None:
        usable[[network.link_index[name] for name in timetable.links]] = (timetable.status != Status.CLOSED).any(axis=0)
        at_stake = (abs(network.demand).sum(axis=1) > 0) & (network.pressure_driven is None)
    zone = network.zones(usable)
    count = len(network.junctions)
    cut_off = np.flatnonzero(at_stake & ~np.isin(zone[:count], zone[count:]))
    if len(cut_off):
        raise InputError(
            f"Junctions {listing(network.junctions[k] for k in cut_off)} are cut off from every tank and reservoir; "
            "connect them or open a link to them, or remove them."
        )
