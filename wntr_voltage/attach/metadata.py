"""Moves a model's voltage support and tank formulations into a metadata block, and back."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from wntr.network import WaterNetworkModel

from ..errors import InputError, listing
from ..power.reference import load_reference, store_reference
from ..settings import FORMULATIONS, Settings, choice
from . import block


@dataclass(frozen=True)
class Unread:
    """A block that this release cannot read. It stays with the model and is written again as it was."""

    lines: tuple[str, ...]
    message: str


def formulations(wn: WaterNetworkModel) -> dict[str, str]:
    """The formulation of each tank that does not float."""
    return {name: tank.formulation for name, tank in wn.tanks() if tank.formulation != FORMULATIONS[0]}


def block_of(wn: WaterNetworkModel, folder: str | None, tanks: dict[str, str], as_solved: bool = False) -> list[str]:
    """The block for a file in `folder`; empty if there is nothing to store. `as_solved` takes the last policy."""
    entries: dict[str, Any] = {"tanks": tanks} if tanks else {}
    if (support := getattr(wn, "_voltage_support", None)) is not None:
        settings, policy = support._settings, as_solved and getattr(support, "_last_policy", None)
        settings = replace(settings, policy=policy) if policy else settings
        entries |= {"feeder": store_reference(support._reference, folder), **settings.to_dict(pins=True)}
    elif (unread := getattr(wn, "_voltage_unread", None)) is not None:
        if tanks:
            warnings.warn(f"The formulations of tanks {listing(tanks)} are not written. {unread.message}", stacklevel=4)
        return list(unread.lines)
    return block.encode(entries)


def restore(wn: WaterNetworkModel, lines: list[str], folder: str | None) -> None:
    """Give `wn` what a block holds. One that cannot be read gives a warning now, and an error on use."""
    from ..support import VoltageSupport

    try:
        entries = block.decode(lines)
        tanks = {
            name: choice(f"The formulation of tank {name!r}", value, FORMULATIONS)
            for name, value in entries.pop("tanks", {}).items()
        }
        stored = (load_reference(entries.pop("feeder"), folder), Settings.from_dict(entries)) if entries else None
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        cause = str(error) if isinstance(error, InputError) else f"An entry is unknown, missing or damaged ({error})."
        message = (
            f"The voltage support settings stored with this model cannot be read. {cause} They are kept as they are "
            "until you call wn.add_voltage_support(...) or set wn.voltage_support = None."
        )
        wn._voltage_support, wn._voltage_unread = None, Unread(tuple(lines), message)
        warnings.warn(message, stacklevel=4)
        return
    known = set(wn.tank_name_list)
    for name, value in tanks.items():
        if name in known:
            wn.get_node(name).formulation = value
        else:
            warnings.warn(
                f"The formulation {value!r} is stored for tank {name!r}, which the model no longer has. "
                "If the tank was renamed, set its formulation again.",
                stacklevel=4,
            )
    if stored is not None:
        wn._voltage_support = VoltageSupport(wn, *stored)


def as_labels(wn: WaterNetworkModel, lines: list[str]) -> list[str]:
    """Entries of [LABELS] that show `lines` below the network on EPANET's map."""
    xs, ys = zip(*([node.coordinates for _, node in wn.nodes()] or [(0, 0)]))
    span = max(max(xs) - min(xs), max(ys) - min(ys)) or 100.0
    left, top, step = min(xs), min(ys) - 0.1 * span, span * min(0.03, 0.6 / len(lines))
    return [f'{left:.10g} {top - k * step:.10g} "{line}"' for k, line in enumerate(lines)]


def restore_from_labels(wn: WaterNetworkModel, folder: str | None) -> None:
    """Take the block out of the model's labels, which leaves the user's own, and restore it."""
    labels = [(label, label.partition('"')[2].partition('"')[0]) for label in wn._labels or []]
    if lines := [text for _, text in labels if block.is_block_line(text)]:
        wn._labels = [label for label, text in labels if not block.is_block_line(text)]
        restore(wn, lines, folder)
