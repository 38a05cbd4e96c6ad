"""Find feeder back ends through their entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from ..errors import InputError, listing
from .circuit import Backend

GROUP = "wntr_voltage.feeders"


@cache
def _installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP)}


def backend_named(name: str) -> Backend:
    """The back end that read a circuit."""
    if name not in _installed():
        raise InputError(f"This feeder was read by the back end {name!r}, which is not installed here. Install it.")
    return _installed()[name].load()


def backend_for(source: Any) -> Backend:
    """The first back end that accepts `source`."""
    for name in _installed():
        backend = backend_named(name)
        if backend.accepts(source):
            return backend
    what = f"the file {source}" if isinstance(source, Path) else f"a {type(source).__name__}"
    raise InputError(
        f"No feeder back end reads {what} (installed: {listing(_installed()) or 'none'}). "
        "Give an OpenDSS .dss file, or a pandapower network or its .json file."
    )
