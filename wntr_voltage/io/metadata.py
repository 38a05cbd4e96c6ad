"""Moves a model's voltage support and tank formulations into a metadata block, and back."""

from __future__ import annotations

import os
import warnings
from dataclasses import asdict, dataclass
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from wntr.network import WaterNetworkModel

from ..errors import InputError, listing
from ..power.reference import FeederReference
from ..settings import FORMULATIONS, Settings, choice, number
from . import block


@dataclass(frozen=True)
class Unread:
    """A block that this release cannot read. It stays with the model and is written again as it was."""

    lines: tuple[str, ...]
    message: str


def folder_of(file: Any) -> str | None:
    """The folder that holds `file`, a path or an open file; None for a stream that has none."""
    path = file if isinstance(file, str | bytes | os.PathLike) else getattr(file, "name", None)
    if not isinstance(path, str | bytes | os.PathLike) or os.fsdecode(path).startswith("<"):
        return None
    return os.path.dirname(os.path.realpath(os.fsdecode(path)))


def store_reference(reference: FeederReference, folder: str | None) -> dict[str, Any]:
    """`reference` as plain values, with its path relative to `folder` where such a path exists."""
    path = reference.path
    if path is not None and folder is not None and os.path.isabs(path):
        real = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
        if os.path.splitdrive(real)[0].lower() == os.path.splitdrive(folder)[0].lower():
            path = os.path.relpath(real, folder)
    return {**asdict(reference), "path": None if path is None else path.replace(os.sep, "/")}


def load_reference(stored: dict[str, Any], folder: str | None) -> FeederReference:
    """The inverse of `store_reference`. An absolute path of another platform is kept as it is."""
    path, shape = stored["path"], stored.get("load_shape")
    if path is not None:
        absolute = PureWindowsPath(path).is_absolute() or PurePosixPath(path).is_absolute()
        if os.path.isabs(path) or not absolute:
            path = os.path.abspath(os.path.join(folder or "", path))
    checked = {
        "path": path,
        "digest": str(stored["digest"]),
        "load_scale": number("load_scale", stored.get("load_scale", 1.0), 0),
        "load_shape": None if shape is None else tuple(number("load_shape", value) for value in shape),
    }
    return FeederReference(**{**stored, **checked})


def formulations(wn: WaterNetworkModel) -> dict[str, str]:
    """The formulation of each tank that does not float."""
    return {name: tank.formulation for name, tank in wn.tanks() if tank.formulation != FORMULATIONS[0]}


def block_of(wn: WaterNetworkModel, folder: str | None, tanks: dict[str, str]) -> list[str]:
    """The block for a file in `folder`; empty if there is nothing to store."""
    entries: dict[str, Any] = {"tanks": tanks} if tanks else {}
    if (support := getattr(wn, "_voltage_support", None)) is not None:
        entries |= {"feeder": store_reference(support._reference, folder), **support._settings.to_dict()}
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
