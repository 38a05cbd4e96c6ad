"""How a stored model or result points to its feeder."""

import datetime
import os
from dataclasses import dataclass
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from ..settings import number, whole


@dataclass(frozen=True)
class FeederReference:
    """All that is needed to read a feeder again.

    `path` is absolute in memory; files store it relative to themselves. It is None for a feeder that never was a
    file. `digest` is a hash of the feeder's content, the same on every platform.
    """

    path: str | None
    digest: str
    load_scale: float = 1.0
    load_shape: tuple[float, ...] | None = None
    day: int | None = None
    line_to_line: bool = False

    @property
    def added(self) -> dict[str, Any]:
        """The fields that release 0.1.0 lacks, where they are set. Files and keys leave out the others."""
        return {name: value for name in ("day", "line_to_line") if (value := getattr(self, name))}


def day_of_the_year(date: str) -> int:
    """As `FeederReference.day` counts it."""
    return datetime.date.fromisoformat(date).timetuple().tm_yday


def folder_of(file: Any) -> str | None:
    """The folder that holds `file`, a path or an open file; None for a stream that has none."""
    path = file if isinstance(file, str | bytes | os.PathLike) else getattr(file, "name", None)
    if not isinstance(path, str | bytes | os.PathLike) or os.fsdecode(path).startswith("<"):
        return None
    return os.path.dirname(os.path.realpath(os.fsdecode(path)))


def store_reference(reference: FeederReference | None, folder: str | None) -> dict[str, Any] | None:
    """`reference` as plain values, with its path relative to `folder` where such a path exists."""
    if reference is None:
        return None
    path = reference.path
    if path is not None and folder is not None and os.path.isabs(path):
        real = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
        if os.path.splitdrive(real)[0].lower() == os.path.splitdrive(folder)[0].lower():
            path = os.path.relpath(real, folder)
    stored = {name: getattr(reference, name) for name in ("digest", "load_scale", "load_shape")}
    return {"path": None if path is None else path.replace(os.sep, "/"), **stored, **reference.added}


def load_reference(stored: dict[str, Any] | None, folder: str | None) -> FeederReference | None:
    """The inverse of `store_reference`. An absolute path of another platform is kept as it is."""
    if stored is None:
        return None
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
        "day": None if stored.get("day") is None else whole("day", stored["day"], 1),
    }
    return FeederReference(**{**stored, **checked})
