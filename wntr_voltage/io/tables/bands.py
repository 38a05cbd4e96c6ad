"""Rows that give both their start and their end, as the bands of a tariff do."""

import numpy as np

from ...arrays import Ints
from ...errors import InputError, clock, listing
from ...settings.units import DAY

# Seconds. A band that ends at 21:59 meets one that begins at 22:00.
_LAST_MINUTE = 60


def daily_bands(starts: Ints, ends: Ints, lines: list[int]) -> tuple[Ints, Ints]:
    """The times of day at which the price changes, and the row that holds from each. Bands come in any order."""
    starts, lengths = starts % DAY, (rounded_ends(ends) - starts - 1) % DAY + 1
    order = np.argsort(starts, kind="stable")
    begin, end = starts[order], (starts + lengths)[order]
    following, rows = np.append(begin[1:], begin[0] + DAY), [lines[k] for k in order]
    for k in np.flatnonzero(end > following).tolist():
        raise InputError(
            f"The bands on lines {rows[k]} and {rows[(k + 1) % len(rows)]} overlap in "
            f"{_span(following[k], min(end[k], following[k] + lengths[order[(k + 1) % len(rows)]]))}. Give each time "
            "one price."
        )
    if len(gaps := np.flatnonzero(end < following)):
        raise InputError(
            f"There is a gap: no price is given for {listing(_span(end[k], following[k]) for k in gaps)}. Add a band."
        )
    return (begin, order) if begin[0] == 0 else (np.r_[0, begin], np.r_[order[-1], order])


def check_intervals(starts: Ints, ends: Ints, lines: list[int]) -> None:
    """Rows in a series must each end where the next begins. `ends` are times of day."""
    order = np.argsort(starts, kind="stable")
    begin, after = starts[order][:-1], starts[order][1:]
    end = begin + (rounded_ends(ends)[order][:-1] - begin - 1) % DAY + 1
    # Where the clocks change, an hour of the night is skipped or repeated.
    clocks_change = np.isin((end - after) % DAY, (0, 3600, DAY - 3600)) & (after % DAY <= 4 * 3600)
    clocks_change &= after - begin <= 2 * 3600
    for k in np.flatnonzero((end != after) & ~clocks_change).tolist():
        if end[k] < after[k]:
            raise InputError(
                f"There is a gap after line {lines[order[k]]}: no price is given for {_span(end[k], after[k])}. Add a "
                "row."
            )
        raise InputError(
            f"Lines {lines[order[k]]} and {lines[order[k + 1]]} overlap in {_span(after[k], end[k])}. Give each time "
            "one price."
        )


def last_end(starts: Ints, ends: Ints) -> int:
    """Of the row that begins last."""
    k = np.argmax(starts)
    return int(starts[k] + (rounded_ends(ends)[k] - starts[k] - 1) % DAY + 1)


def rounded_ends(ends: Ints) -> Ints:
    """Up to the next five minutes, from within the last of them."""
    return ends + np.where(-ends % 300 <= _LAST_MINUTE, -ends % 300, 0)


def _span(first: int, last: int) -> str:
    return f"{clock(first % DAY)}-{clock((last - 1) % DAY + 1)}"
