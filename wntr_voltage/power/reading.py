"""Read a feeder through whichever back end knows its format."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.tables.series import read_series
from ..settings import number, whole
from .backends import backend_for
from .feeder import Feeder
from .reference import FeederReference


def read_feeder(
    source: Any, load_scale: float = 1.0, load_shape: Any = None, *, day: int | None = None, line_to_line: bool = False
) -> Feeder:
    """Read a feeder.

    Parameters
    ----------
    source
        The path of an OpenDSS script or a pandapower JSON file, or a pandapower network.
    load_scale
        Multiplies every load, but no generator.
    load_shape
        One multiplier of the loads per period, or the path of a CSV file that holds them. By default loads follow
        the file's daily shapes, and are otherwise flat.
    day
        Follow the yearly shapes from this day, the first being 1. By default the study's `date` gives it.
    line_to_line
        At buses with no load to neutral, watch the voltage from each phase to the next.
    """
    feeder = read_quietly(source, load_scale, load_shape, day, line_to_line)
    for ignored in feeder._ignored:
        warnings.warn(ignored, stacklevel=2)
    return feeder


def read_quietly(
    source: Any, load_scale: float = 1.0, load_shape: Any = None, day: int | None = None, line_to_line: bool = False
) -> Feeder:
    """`read_feeder` for a study whose date may yet give the day. If none does, its result has the warning."""
    scale = number("load_scale", load_scale, 0)
    shape, step = _shape(load_shape)
    path = None
    if isinstance(source, str | os.PathLike):
        source = Path(os.path.abspath(Path(source).expanduser()))
        path = str(source)
        if not source.is_file():
            problem = "is a folder; name its master file" if source.is_dir() else "does not exist; check the path"
            raise InputError(f"The feeder {path} {problem}.")
    circuit = backend_for(source).read(source)
    return rescaled(
        Feeder(FeederReference(path, circuit.digest, scale, shape), circuit, step), day=day, line_to_line=line_to_line
    )


def rescaled(
    feeder: Feeder,
    load_scale: float | None = None,
    load_shape: Any = None,
    day: int | None = None,
    line_to_line: bool | None = None,
) -> Feeder:
    """The same circuit with other arguments of `read_feeder`. None keeps the old one."""
    if day is not None:
        feeder = replace(feeder, reference=replace(feeder.reference, day=whole("day", day, 1)))
    if line_to_line is not None:
        feeder = replace(feeder, reference=replace(feeder.reference, line_to_line=bool(line_to_line)))
    if load_scale is not None:
        feeder = replace(feeder, reference=replace(feeder.reference, load_scale=number("load_scale", load_scale, 0)))
    if load_shape is not None:
        shape, step = _shape(load_shape)
        feeder = replace(feeder, reference=replace(feeder.reference, load_shape=shape), _shape_step=step)
    return feeder


def open_reference(reference: FeederReference) -> Feeder:
    """Read the feeder that a stored model points to, with a warning if it has changed."""
    if reference.path is None:
        raise InputError("The feeder never was a file, so it cannot be read again. Pass it to add_voltage_support.")
    if not os.path.isfile(reference.path):
        raise InputError(
            f"The feeder {reference.path} does not exist. Put it back, or pass its new path to add_voltage_support."
        )
    feeder = read_quietly(reference.path, reference.load_scale, reference.load_shape, **reference.added)
    if feeder.reference.digest != reference.digest:
        warnings.warn(f"The feeder {reference.path} has changed since these settings were saved.", stacklevel=2)
    return feeder


def _shape(load_shape: Any) -> tuple[tuple[float, ...] | None, float | None]:
    """The multipliers, and the seconds between them where they came with times."""
    if load_shape is None:
        return None, None
    if isinstance(load_shape, str | os.PathLike):
        load_shape = read_series(load_shape)
    if not isinstance(load_shape, list | tuple | range | pd.Series) and np.ndim(load_shape) != 1:
        raise InputError(f"load_shape must be one multiplier per period, or a CSV file of them, not {load_shape!r}.")
    shape = tuple(number(f"load_shape[{k}]", value, 0) for k, value in enumerate(load_shape))
    if not shape:
        raise InputError("load_shape is empty; give one multiplier per period.")
    if not isinstance(load_shape, pd.Series) or load_shape.index.name != "time" or len(shape) == 1:
        return shape, None
    if not pd.api.types.is_numeric_dtype(load_shape.index):
        raise InputError("The times of load_shape must be seconds since the start; or pass its values alone.")
    times = load_shape.index.to_numpy(dtype=float)
    step = float(times[1] - times[0])
    if step <= 0 or not np.allclose(np.diff(times), step):
        raise InputError("The times of load_shape are not evenly spaced; give one multiplier per period, in order.")
    if times[0] not in (0, step):
        raise InputError(
            f"The times of load_shape begin at {times[0]:g} s, but its first multiplier is for the model's first "
            "period. Count them from 0, or leave them out."
        )
    return shape, step
