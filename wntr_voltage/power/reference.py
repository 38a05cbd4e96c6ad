"""How a stored model or result points to its feeder."""

from __future__ import annotations

from dataclasses import dataclass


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
