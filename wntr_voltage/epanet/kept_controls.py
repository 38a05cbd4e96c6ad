"""Edits that leave only some links on their own controls and rules."""

import itertools
from collections.abc import Container

from ..io.inp.control_writer import event_time
from ..io.inp.units import to_hours
from .text import InpText


def keep_controls(text: InpText, kept: Container[str], start: int) -> None:
    """Remove every action on a link that is not `kept`, and count the times of the rest from `start`."""
    controls = []
    for row in (row for row in text.rows("CONTROLS") if row[1] in kept):
        if row[3:5] == ["AT", "TIME"] and start:
            if (later := _seconds(row[5]) - start) < 0:
                continue
            row[5] = event_time(later)
        controls.append(row)
    text.replace("CONTROLS", controls)
    rows = text.rows("RULES")
    firsts = [k for k, row in enumerate(rows) if row[0] == "RULE"]
    rules = [_rule(text, rows[first:end], kept, start) for first, end in itertools.pairwise([*firsts, len(rows)])]
    text.replace("RULES", itertools.chain.from_iterable(rules))


def _seconds(time: str) -> int:
    return int(3600 * to_hours(time))


def _rule(text: InpText, rows: list[list[str]], kept: Container[str], start: int) -> list[list[str]]:
    """`rows` are as `plain_inp` writes them: the name, the premises, THEN, perhaps ELSE, and the priority."""
    words = [row[0] for row in rows]
    first, middle = words.index("THEN"), words.index("ELSE") if "ELSE" in words else len(rows) - 1
    then, otherwise = ([row[1:] for row in part if row[2] in kept] for part in (rows[first:middle], rows[middle:-1]))
    if not then and not otherwise:
        return []
    # A rule must have a THEN, so one that is left with only an ELSE closes a pipe that is always closed.
    start_node, end_node = text.rows("PIPES")[0][1:3]
    then = then or [["PIPE", text.add_short_pipe("idle", start_node, end_node, "Closed"), "STATUS", "=", "CLOSED"]]
    actions = [
        ["AND" if k else word, *row]
        for word, part in (("THEN", then), ("ELSE", otherwise))
        for k, row in enumerate(part)
    ]
    return [*(_counted_from(row, start) for row in rows[:first]), *actions, rows[-1]]


def _counted_from(premise: list[str], start: int) -> list[str]:
    if premise[1:3] != ["SYSTEM", "TIME"] or not start:
        return premise
    if (later := _seconds(premise[4]) - start) >= 0:
        return [*premise[:4], event_time(later)]
    return [*premise[:3], ">=" if premise[3] in (">", ">=", "<>") else "<", "0"]
