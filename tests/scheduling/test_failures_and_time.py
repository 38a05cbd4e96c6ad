"""A solver that fails gives neither a result nor "infeasible", and a time limit gives the best so far."""

import ctypes
import functools
import itertools
import time

import casadi
import numpy as np
import pytest
from stations_cases import net1, station, supported

import wntr_voltage as wv
from wntr_voltage.epanet import toolkit
from wntr_voltage.water import newton, snapshot


def cripple_highs(monkeypatch, after=0):
    """From its call number `after`, HiGHS may make no iteration."""
    calls, stopped = itertools.count(), {"presolve": "off", "simplex_iteration_limit": 0, "ipm_iteration_limit": 0}

    def build(real, *arguments):
        highs = arguments[-1]["highs"] | (stopped if next(calls) >= after else {})
        return real(*arguments[:-1], arguments[-1] | {"highs": highs})

    monkeypatch.setattr(casadi, "conic", functools.partial(build, casadi.conic))


@pytest.mark.parametrize("after", [0, 5])
def test_a_failure_of_highs_is_a_solver_error(monkeypatch, after):
    support = net1().voltage_support
    cripple_highs(monkeypatch, after)
    with pytest.raises(wv.SolverError, match=r"HiGHS.*limit"):
        support.solve(policy="curtail")


def test_a_failure_of_highs_in_the_papers_program_is_one_too(monkeypatch):
    cripple_highs(monkeypatch)
    with pytest.raises(wv.SolverError, match="HiGHS"):
        wv.examples.paper_case(0.04, 1).voltage_support.solve("convex", "lin3distflow")


def test_a_failure_of_ipopt_is_a_solver_error(monkeypatch):
    real = casadi.nlpsol
    monkeypatch.setattr(casadi, "nlpsol", lambda *a: real(*a[:-1], a[-1] | {"ipopt": a[-1]["ipopt"] | {"max_iter": 1}}))
    with pytest.raises(wv.SolverError, match="IPOPT"):
        wv.examples.paper_case(0.04, 1).voltage_support.solve(power_flow="lin3distflow", solver="ipopt")


def test_a_factorisation_that_gives_wrong_numbers_is_caught_by_the_mass_balance(monkeypatch):
    """With wrong heads, every link's own law can still settle."""
    wn, prices = station(0, 1, 10)
    real = snapshot.head_system

    def broken(*arguments):
        system = real(*arguments)
        return system._replace(slots=np.full_like(system.slots, -1), order=system.order[:0])

    monkeypatch.setattr(snapshot, "head_system", broken)
    with pytest.raises(wv.SolverError, match="hydraulic equations"):
        supported(wn, prices).solve()


def test_steady_states_that_were_not_found_are_owned_up_to(monkeypatch):
    wn, prices = station(3, 2, 8)
    first_demand, iterate = wn.get_node("town").demand_timeseries_list.at(0), newton.iterate

    def failing_with_both_pumps_on(net, *arguments):
        given = arguments[-2]
        fails = given.forward[net.first_pump :].all() and abs(given.demand.sum() - first_demand) > 1e-9
        return newton.FAILED if fails else iterate(net, *arguments)

    monkeypatch.setattr(newton, "iterate", failing_with_both_pumps_on)
    assert any(
        "failed to converge" in note
        for note in supported(wn, prices, settings={"final_level": {"tower": 1}}).solve().notes
    )
    with pytest.raises(wv.SolverError, match="failed to converge"):
        supported(wn, prices, max_starts=0).solve()


@pytest.mark.quick(1)
@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_a_time_limit_returns_the_best_checked_schedule(monkeypatch, drive):
    wn, prices = station(3, 2, 8)
    support, real, late = supported(wn, prices, drive), time.monotonic, [0.0]
    best = support.solve()
    monkeypatch.setattr(time, "monotonic", lambda: real() + late[0])

    def progress(text):
        """Time runs out during the first check in EPANET."""
        late[0] += 2e6 * ("EPANET" in text)

    result = support.solve(time_limit=1e6, progress=progress)
    assert "time limit of 1e+06 s" in result.notes[0] and "time limit" in result.summary()
    assert (
        result.cost >= best.cost * 0.999
        and result.validate(0).passed
        and not any("time limit" in n for n in best.notes)
    )
    with pytest.raises(wv.SolverError, match="No checked schedule within the time limit"):
        support.solve(time_limit=0)


def test_a_library_that_cannot_load_is_named(monkeypatch):
    def wrong_architecture(path):
        raise OSError("incompatible architecture")

    monkeypatch.setattr(ctypes, "CDLL", wrong_architecture)
    with pytest.raises(wv.SolverError, match=r"epanet2.* cannot be loaded.*incompatible architecture.*use a Python"):
        toolkit._library.__wrapped__()
