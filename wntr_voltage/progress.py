"""A line of progress that also says how far the work has come."""

from __future__ import annotations


class Count(str):
    """'validated 200 of 1000 samples', with those numbers for a progress bar."""

    done: int
    total: int

    def __new__(cls, verb: str, done: int, total: int, noun: str) -> Count:
        line = super().__new__(cls, f"{verb} {done} of {total} {noun}")
        line.done, line.total = done, total
        return line
