"""Things that were each made at some volumes of the tanks, and the nearest of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Floats

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class ByVolume(Generic[_Item]):
    """`volumes` has a row for each of `items`."""

    volumes: Floats
    items: tuple[_Item, ...] = ()

    def distances(self, volumes: Floats) -> Floats:
        """(volumes, items): the largest difference in any tank."""
        return (
            cdist(volumes, self.volumes, "chebyshev") if volumes.shape[1] else np.zeros((len(volumes), len(self.items)))
        )

    def nearest(self, volume: Floats, within: float = np.inf) -> _Item | None:
        distance = self.distances(volume[None])[0]
        return self.items[k] if self.items and distance[k := distance.argmin()] <= within else None

    def plus(self, volume: Floats, item: _Item) -> ByVolume[_Item]:
        return ByVolume(np.concatenate([self.volumes, volume[None]]), (*self.items, item))
