"""Limits on starting and stopping: max_starts, min_run and min_rest."""

from __future__ import annotations

import numpy as np

from ...arrays import Flags, Ints
from ...errors import SolverError
from ..problem import Problem, Watch
from .linear_program import LinearProgram


def add_switching_limits(program: LinearProgram, on: Ints, problem: Problem) -> None:
    """Limit the (periods, drives) columns `on`, which hold 0 or 1.

    With start_t >= on_t - on_(t-1): at most max_starts starts; a start in the last min_run means on; and a pump
    that was on min_rest ago has not started since. A run may be cut short by the end of the horizon.
    """
    for k, drive in enumerate(problem.drives):
        wanted = drive.connection
        run, rest = (int(np.ceil(seconds / problem.horizon.period)) for seconds in (wanted.min_run, wanted.min_rest))
        if wanted.max_starts is None and max(run, rest) <= 1:
            continue
        past = problem.history[:, k].astype(float)
        state = np.r_[program.variables(np.zeros(len(past)), past, past), on[:, k]]
        starts = program.variables(np.zeros(len(state) - 1), 0, 1)
        rows = program.rows(np.zeros(len(starts)))
        program.put(rows[:, None], np.c_[starts, state[1:], state[:-1]], np.array([1.0, -1, 1]))
        if wanted.max_starts is not None:
            spent = int((np.diff(past) > 0).sum())
            program.put(program.rows(np.full(1, -np.inf), max(wanted.max_starts, spent)), starts, 1.0)
        for t in range(len(past) - 1, len(starts)):
            if run > 1:
                row = program.rows(np.zeros(1))
                program.put(row, state[t + 1], 1.0)
                program.put(row, starts[max(t + 1 - run, 0) : t + 1], -1.0)
            if rest > 1:
                row = program.rows(np.full(1, -np.inf), 1)
                program.put(row, np.r_[state[max(t + 1 - rest, 0)], starts[max(t + 1 - rest, 0) : t + 1]], 1.0)


def nearest_allowed(on: Flags, problem: Problem, watch: Watch) -> Flags:
    """The on/off table within the switching limits that differs least from `on`."""
    connections = [drive.connection for drive in problem.drives]
    if not any(c.max_starts is not None or c.min_run or c.min_rest for c in connections):
        return on
    program = LinearProgram()
    columns = program.variables(np.where(on, -1.0, 1.0), 0, 1, integer=True)
    program.put(program.rows(np.zeros(1)), columns.ravel(), 1.0)
    add_switching_limits(program, columns, problem)
    answer = program.solve(watch)
    if answer is None:
        raise SolverError("HiGHS found no way to switch the pumps within max_starts, min_run and min_rest.")
    return answer.values[columns] > 0.5
