"""Work that the search spares itself."""

import numpy as np
from stations_cases import station, supported
from test_search_parts import Parts

from wntr_voltage.solvers.floating import polish
from wntr_voltage.solvers.floating.polish import Polisher
from wntr_voltage.solvers.solution import Plan


def simulations_in_a_polish(polisher):
    """From pumping all day at full speed, which is far from the optimum."""
    merit = Parts(supported(*station(0, 1, 6), "variable")).merit
    start = merit.copies.attempt(Plan.at_speed(np.ones((6, 1)), merit.problem.may_fill, np.zeros((6, 0), dtype=bool)))
    instants = merit.copies.instants
    polisher.polished(merit, start)
    return merit.copies.instants / instants - 1


def test_only_a_limited_polish_stops_when_its_work_is_done(monkeypatch):
    monkeypatch.setattr(polish, "_MOST_INSTANTS", 10)
    limited = Polisher()
    limited.is_limited = True
    assert simulations_in_a_polish(limited) < simulations_in_a_polish(Polisher()) / 2


def test_a_polish_with_no_hope_of_winning_stops():
    hopeless = Polisher()
    hopeless.to_beat = -1e6
    assert simulations_in_a_polish(hopeless) < simulations_in_a_polish(Polisher()) / 2


def stuck_after_each_of_two_passes(final_level):
    wn, prices = station(0, 1, 4)
    wn.get_node("tower").diameter = 30
    parts, stuck = Parts(supported(wn, prices, settings={"final_level": {"tower": final_level}})), []
    for _ in range(2):
        parts.stage.learn(*parts.one_pass(), parts.merit, limits_moved=False)
        stuck.append(parts.stage.is_stuck)
    return stuck


def test_a_stage_is_stuck_when_it_repeats_a_plan_and_its_relaxation_misses_too():
    assert stuck_after_each_of_two_passes(4.5) == [False, True]
