"""Things that were each made at some stores of the tanks, and the nearest of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Floats

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class ByStore(Generic[_Item]):
    """`stores` has a row for each of `items`."""

    stores: Floats
    items: tuple[_Item, ...] = ()

    def distances(self, stores: Floats) -> Floats:
        """(stores, items): the largest difference in any tank."""
        return cdist(stores, self.stores, "chebyshev") if stores.shape[1] else np.zeros((len(stores), len(self.items)))

    def nearest(self, store: Floats, within: float = np.inf) -> _Item | None:
        distance = self.distances(store[None])[0]
        return self.items[k] if self.items and distance[k := distance.argmin()] <= within else None

    def plus(self, store: Floats, item: _Item) -> ByStore[_Item]:
        return ByStore(np.concatenate([self.stores, store[None]]), (*self.items, item))
