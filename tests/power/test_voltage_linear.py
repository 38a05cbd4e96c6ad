"""Lin3DistFlow cuts and rules, against the paper's table and against every corner of the box."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from feeder_tools import (
    PAPER_DAY,
    PAPER_KW,
    PAPER_LEAST_KW,
    PAPER_MOST_KW,
    binding_limits,
    cheapest,
    checked,
    paper_study,
    power_of,
    random_feeder,
    solved,
    study_of,
)
from scipy.optimize import linprog

from wntr_voltage.cuts.generator import VoltageLimits
from wntr_voltage.errors import InfeasibleError, InputError, SolverError
from wntr_voltage.power.feeder import PumpSite
from wntr_voltage.power.gain import voltage_gain
from wntr_voltage.power.reading import read_feeder
from wntr_voltage.problem.dispatch import Dispatch
from wntr_voltage.validation.voltage_sweep import sweep

LINEAR = "lin3distflow"
PAPER_WATER = {"most": [PAPER_MOST_KW], "least": [PAPER_LEAST_KW], "mean": [PAPER_KW]}


def cost(dispatch, price=0.1):
    return price * dispatch.scheduled_kw.sum() + 0.01 * (dispatch.reserve_down_kw + dispatch.reserve_up_kw).sum()


@pytest.mark.parametrize(
    ("sigma", "range_kw", "affine", "curtail"),
    [(0.02, 0, 67.16, 67.16), (0.03, 162.90, 68.79, 67.98), (0.04, 470.58, 71.87, 69.51), (0.05, 778.20, 74.94, 71.05)],
)
def test_table_one(sigma, range_kw, affine, curtail):
    dispatch, answer, rounds = solved(paper_study(sigma), LINEAR, "affine", **PAPER_WATER)
    assert (dispatch.reserve_down_kw + dispatch.reserve_up_kw).item() == pytest.approx(range_kw, abs=0.05)
    assert cost(dispatch) == pytest.approx(affine, abs=0.01)
    assert [answer.nodes[k] for k in np.flatnonzero(answer.lower_pu[0] < 0.95 + 1e-6)] == ["611.3"] * bool(range_kw)
    assert rounds == 1
    dispatch, answer, _ = solved(paper_study(sigma), LINEAR, "curtail", **PAPER_WATER)
    assert cost(dispatch) == pytest.approx(curtail, abs=0.01)
    assert answer.rule.meters == (("611",) if range_kw else ())


def test_a_reserve_cut_by_a_tenth_is_refused_and_fails_the_check():
    study = paper_study(0.04)
    for policy in ("affine", "curtail"):
        dispatch, answer, _ = solved(study, LINEAR, policy, **PAPER_WATER)
        worst = checked(study, LINEAR, dispatch, answer.rule)
        assert worst["voltage_low"].passed and worst["voltage_low"].element == "611.3"
        assert worst["ac_voltage_low"].value == pytest.approx(0.9473 - 0.95, abs=3e-4)
        short = replace(
            dispatch, reserve_down_kw=0.9 * dispatch.reserve_down_kw, reserve_up_kw=0.9 * dispatch.reserve_up_kw
        )
        assert not checked(study, LINEAR, short, answer.rule)["voltage_low"].passed
        limits = VoltageLimits(study, LINEAR, policy, np.array([PAPER_MOST_KW]))
        assert not limits.refine(short)
        with pytest.raises(SolverError, match="hours 0:00-1:00"):
            limits.answer(short)


def two_pump_study(tmp_path, seed, kw):
    """Pumps on single phases pull nodes opposite ways, so one row seldom settles the rule."""
    feeder = read_feeder(random_feeder(tmp_path / "f.dss", seed))
    buses = [("b5", "b3"), ("b5.1", "b4.2"), ("b4.3", "b5")][seed % 3]
    study = study_of(feeder, [PumpSite(name, bus) for name, bus in zip("pq", buses)], 0.15)
    low = binding_limits(study, LINEAR, kw, 0.3)[0]
    high = binding_limits(study, LINEAR, kw, 0.9, side=1)[1] if seed % 2 else 1.5
    return replace(study, limits=(low, high))


def every_corner(study):
    return np.array(list(itertools.product((-1, 1), repeat=len(study.load_sigma)))) * study.load_sigma


def cheapest_by_enumeration(study, most, price):
    """The paper's problem written out at every corner. The variables are power (2), range (2) and C (2 x loads)."""
    loads, forecast = len(study.load_sigma), study.forecast(0)
    gain = (sweep(study, forecast, np.zeros((3, loads)), np.vstack([[0, 0], np.eye(2)])) ** 2).T
    gain = gain[:, 1:] - gain[:, :1]
    rows, bounds = [], []
    corners = every_corner(study)
    for errors, idle in zip(corners, sweep(study, forecast, corners, np.zeros((len(corners), 2))) ** 2):
        response = np.kron(np.eye(2), errors)
        squared = 1e4 * np.hstack([gain, 0 * gain, gain @ response])
        rows += [-squared, squared, np.hstack([np.zeros((2, 2)), -np.eye(2), response])]
        bounds += [1e4 * (idle - study.limits[0] ** 2), 1e4 * (study.limits[1] ** 2 - idle), np.zeros(2)]
    for sign, bound in ((-1, np.zeros(2)), (1, most)):
        rows.append(np.hstack([sign * np.eye(2), np.eye(2), np.zeros((2, 2 * loads))]))
        bounds.append(bound)
    costs = [price, price, 0.02, 0.02, *np.zeros(2 * loads)]
    return linprog(costs, np.vstack(rows), np.concatenate(bounds), bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(18))
def test_affine_cuts_give_the_optimum_of_enumerating_every_corner(tmp_path, seed):
    study, most = two_pump_study(tmp_path, seed, [200, 200]), np.array([500.0, 500.0])
    expected = cheapest_by_enumeration(study, most, -0.1)
    try:
        found = solved(study, LINEAR, "affine", most, price=-0.1)
    except InfeasibleError:
        found = None
    if expected is None:
        assert found is None
        return
    dispatch, answer, _ = found
    assert cost(dispatch, -0.1) == pytest.approx(expected, abs=5e-3)
    errors = every_corner(study)
    voltages = sweep(study, study.forecast(0), errors, power_of(dispatch, 0, answer.rule.fractions(0, errors)))
    np.testing.assert_allclose(voltages.min(axis=0), answer.lower_pu[0], atol=1e-8)
    np.testing.assert_allclose(voltages.max(axis=0), answer.upper_pu[0], atol=1e-8)
    assert study.limits[0] - 2e-7 <= voltages.min() and voltages.max() <= study.limits[1] + 2e-7


@pytest.mark.ci
@pytest.mark.parametrize(("policy", "together"), [("curtail", False), ("affine", True), ("affine", False)])
def test_rules_hold_at_every_corner_and_inside_with_any_drift(tmp_path, policy, together):
    responded = 0
    for seed in range(15):
        study = two_pump_study(tmp_path, seed, [200, 200])
        try:
            found = solved(study, LINEAR, policy, [500, 500], together=together, price=-0.1, drift=3.0)
        except InfeasibleError:
            continue
        if found is None:
            continue
        dispatch, answer, _ = found
        random = np.random.default_rng(seed)
        corners = every_corner(study)
        errors = np.vstack([corners] * 8 + [corners * random.uniform(size=corners.shape) ** 0.3 for _ in range(8)])
        fractions = answer.rule.fractions(0, errors)
        drift = random.choice([-3.0, 3.0], fractions.shape)
        voltages = sweep(study, study.forecast(0), errors, power_of(dispatch, 0, fractions) + drift)
        assert study.limits[0] - 2e-7 <= answer.lower_pu.min() and answer.upper_pu.max() <= study.limits[1] + 2e-7
        assert (voltages >= answer.lower_pu - 2e-7).all() and (voltages <= answer.upper_pu + 2e-7).all()
        assert not answer.rule.fractions(0, 0 * errors[:1]).any()
        if policy == "curtail" or together:
            assert (fractions[:, 0] == fractions[:, 1]).all()
        responded += fractions.any()
    assert responded >= 6


def both_ways(tmp_path, second_load):
    """One bus with limits so narrow that the pump must answer errors in both directions."""
    path = tmp_path / "narrow.dss"
    path.write_text(
        "new circuit.c bus1=s basekv=4.16 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
        "new line.l bus1=s bus2=b r1=0.5 x1=0 r0=0.5 x0=0 c1=0 c0=0\n"
        f"{second_load}\nset voltagebases=[4.16]\ncalcv\n"
    )
    return study_of(read_feeder(path), [PumpSite("p", "b", 1.0)], 0.2, limits=(0.9525, 0.9595))


def test_curtail_serves_both_directions_where_they_cannot_conflict(tmp_path):
    study = both_ways(tmp_path, "new load.d bus1=b kv=4.16 kw=1000 pf=1")
    dispatch, answer, _ = solved(study, LINEAR, "curtail", [1000], mean=[500])
    assert dispatch.reserve_down_kw.item() > 50 and dispatch.reserve_up_kw.item() > 50
    errors = np.linspace(-0.2, 0.2, 41)[:, None]
    fractions = answer.rule.fractions(0, errors)
    assert fractions[[0, 20, -1], 0] == pytest.approx([1, 0, -1], abs=1e-5)
    voltages = sweep(study, study.forecast(0), errors, power_of(dispatch, 0, fractions))
    assert (voltages.min(), voltages.max()) == pytest.approx(study.limits, abs=1e-7)


def test_curtail_names_a_conflict_between_directions(tmp_path):
    loads = "\n".join(f"new load.d{k} bus1=b.{k} phases=1 kv=2.4 kw=333.3 pf=1" for k in (1, 2, 3))
    with pytest.raises(InfeasibleError, match=r"hours 0:00-1:00.*b\.\d.*needs the affine policy"):
        solved(both_ways(tmp_path, loads), LINEAR, "curtail", [1000], mean=[500])


def test_hopeless_nodes_are_named_with_the_way_to_leave_them_out():
    study = paper_study(0.075, PAPER_DAY)
    with pytest.raises(InfeasibleError, match=r"node 611\.3 can be below.*hours 7:00-22:00.*monitor=") as caught:
        VoltageLimits(study, LINEAR, "affine", np.array([PAPER_MOST_KW]))
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.proven and error.buses == ("611",) and "675" in error.monitor and "611" not in error.monitor
    limits = VoltageLimits(replace(study, monitor=error.monitor), LINEAR, "affine", np.array([PAPER_MOST_KW]))
    assert limits.refine(cheapest(limits, "affine", 24, [0], [PAPER_MOST_KW]))


@pytest.mark.parametrize("power_flow", [LINEAR, "ac"])
def test_replanning_matches_a_fresh_start(power_flow):
    study, most = paper_study(0.03, PAPER_DAY[5:10]), np.array([PAPER_MOST_KW])
    limits = VoltageLimits(study, power_flow, "curtail", most)
    while not limits.refine(dispatch := cheapest(limits, "curtail", 5, [0], most, price=-0.1)):
        pass
    before = pickle.dumps([limits.cuts(t) for t in range(5)])
    later = pickle.loads(pickle.dumps(limits)).later(replace(study, times=study.times[2:]))
    tail = Dispatch(*dispatch.stacked()[2:].transpose(1, 0, 2))
    assert later.refine(tail)
    fresh = VoltageLimits(replace(study, times=study.times[2:]), power_flow, "curtail", most)
    np.testing.assert_allclose(later.answer(tail).lower_pu, fresh.answer(tail).lower_pu, atol=1e-6)
    assert not limits.later(replace(study, times=study.times[2:])).refine(
        replace(tail, reserve_down_kw=0 * tail.scheduled_kw)
    )
    assert pickle.dumps([limits.cuts(t) for t in range(5)]) == before


def test_voltage_gain_is_the_slope_at_the_peak():
    study = paper_study(0.2, (0.5, 1.0, 0.8))
    table = voltage_gain(study, LINEAR)
    voltages = sweep(study, study.forecast(1), np.zeros((2, 17)), np.array([[0.0], [1.0]]))
    node = study.node_names.index("611.3")
    assert table.loc["611", "9"] == pytest.approx(voltages[0, node] - voltages[1, node], rel=1e-4)
    assert table.loc["671", "9"] > 1.9 * table.loc["632", "9"]
    assert 1 < voltage_gain(study, "ac").loc["611", "9"] / table.loc["611", "9"] < 1.3


def test_lin3distflow_agrees_with_ac_at_light_load_through_taps_and_generators(tmp_path):
    extra = (
        "new transformer.t phases=3 buses=[low b3] kvs=[0.48 4.16] kvas=[500 500] xhl=4 taps=[1.025 1]\n"
        "new load.far bus1=low kv=0.48 kw=200 pf=0.9 vmaxpu=1.2\n"
        "new line.tie bus1=b1 bus2=b5 linecode=c length=1\nopen line.tie 1\n"
        "new line.spur bus1=b4.3.1 bus2=end.3.1 phases=2 r1=0.3 x1=0.5 r0=0.6 x0=1.4\n"
        "new generator.g bus1=end.3 phases=1 kv=2.4 kw=20 pf=0.9\n"
        "new capacitor.c bus1=b2 kv=4.16 kvar=30\nset loadmult=0.5"
    )
    feeder = read_feeder(random_feeder(tmp_path / "f.dss", 3, extra=extra), load_scale=0.2)
    study = study_of(feeder, [PumpSite("p", "b5")], 0.1, limits=(0.9, 1.1))
    linear, ac = (solved(study, flow, "affine", [60], mean=[30])[1] for flow in (LINEAR, "ac"))
    assert np.ptp(ac.scheduled_pu) > 0.02
    np.testing.assert_allclose(linear.scheduled_pu, ac.scheduled_pu, atol=1.5e-4)
    np.testing.assert_allclose(linear.lower_pu, ac.lower_pu, atol=2e-4)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("new load.x bus1=b2 conn=delta kv=4.16 kw=10", "load.x is not connected from phase to ground"),
        ("new load.x bus1=b2 model=2 kv=4.16 kw=10", "load.x depends on voltage"),
        ("new line.x bus1=b0 bus2=b5 linecode=c", "closes a loop"),
        ("new line.x bus1=b2.1 bus2=y.2 phases=1", "line.x changes phases"),
        ("new reactor.x bus1=b2 kvar=10 kv=4.16", "reactor.x"),
        ("new capacitor.x bus1=b2 conn=delta kvar=10 kv=4.16", "capacitor.x"),
        ("new transformer.x buses=[b2 y] conns=[delta wye] kvs=[4.16 0.48]", "transformer.x has a delta winding"),
        ("new transformer.t buses=[b2 y] kvs=[4.16 4.16]\nnew regcontrol.x transformer=t winding=2", "regcontrol.x"),
        ("new vsource.x bus1=b5 basekv=4.16", "vsource.x"),
    ],
)
def test_lin3distflow_refuses_by_name(tmp_path, extra, cause):
    study = study_of(read_feeder(random_feeder(tmp_path / "f.dss", 0, extra=extra)), [PumpSite("p", "b5")], 0.05)
    with pytest.raises(InputError, match=f"{cause}.*power_flow='ac'"):
        VoltageLimits(study, LINEAR, "affine", np.array([100.0]))
