"""Schedules solved in AC, replayed in plain OpenDSS."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from feeder_tools import (
    PAPER_KW,
    PAPER_MOST_KW,
    binding_limits,
    checked,
    paper_study,
    power_of,
    random_feeder,
    reachable_limits,
    solved,
    stock,
    study_of,
)
from plain_opendss import PlainOpenDSS, replay

from wntr_voltage.cuts.generator import VoltageLimits
from wntr_voltage.errors import InfeasibleError, InputError
from wntr_voltage.power.feeder import PumpSite
from wntr_voltage.power.reading import read_feeder
from wntr_voltage.power.sensitivity import Sensitivity
from wntr_voltage.problem.dispatch import Dispatch
from wntr_voltage.validation.voltage import VoltageCheck

POLICIES = pytest.mark.parametrize("policy", ["affine", "curtail"])
REGULATED = """
new transformer.reg buses=[b5 r] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.1
new regcontrol.reg transformer=reg winding=2 vreg=120 band=2 ptratio=20
new line.r bus1=r bus2=end linecode=c length=2 units=km
new load.end bus1=end kv=4.16 kw=700 pf=0.9 conn=delta model=5
new capacitor.c bus1=end kv=4.16 kvar=300 states=[0]
new capcontrol.c capacitor=c element=line.r type=kvar ptratio=1 ctratio=1 on=140 off=-50
"""
FEATURES = {
    "plain": ("", ["b5"]),
    "two pumps": ("", ["b5", "b3"]),
    "single-phase pumps": ("", ["b5.1", "b4.2.3"]),
    "meshed": ("new line.tie bus1=b1 bus2=b5 linecode=c length=1 units=km", ["b5"]),
    "regulated": (REGULATED, ["end"]),
    "generation": (
        "new pvsystem.sun bus1=b5.2 phases=1 kv=2.4 pmpp=100 kva=100 pf=0.95\n"
        "new generator.set bus1=b5 kv=4.16 kw=90 kvar=-20 conn=delta\nnew storage.cell bus1=b4 kv=4.16 state=charging",
        ["b5"],
    ),
    "volt-var": (
        "new pvsystem.sun bus1=b5 kv=4.16 pmpp=300 kva=400\n"
        "new xycurve.v npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]\n"
        "new invcontrol.v mode=voltvar vvc_curve1=v deltaq_factor=0.3",
        ["b5"],
    ),
    "fused": (REGULATED + "new fuse.f monitoredobj=line.r ratedcurrent=400", ["end"]),
    "three-wire": (
        "new transformer.t buses=[b5 d] conns=[delta delta] kvs=[4.16 0.48] kvas=[750 750] xhl=5 %rs=[1 1]\n"
        "new load.x bus1=d.1.2 phases=1 conn=delta kv=0.48 kw=250 model=2\n"
        "new load.y bus1=d conn=delta kv=0.48 kw=300 vminpu=0.7",
        ["d"],
    ),
    "service drop": (
        "new transformer.t phases=1 windings=3 buses=[b5.1 s.1.0 s.0.2] kvs=[2.4 0.12 0.12] kvas=[50 50 50] "
        "xhl=2 xht=2 xlt=1.4 %rs=[0.6 1.2 1.2]\n"
        "new load.home bus1=s.1.2 phases=2 kv=0.208 kw=45 vminpu=0.8\nset voltagebases=[4.16 0.208]\ncalcv\n/*",
        ["b5"],
    ),
}


def featured(tmp_path, feature, seed=1, shape=None, sigma=0.08):
    extra, buses = FEATURES[feature]
    feeder = read_feeder(random_feeder(tmp_path / "f.dss", seed, extra=extra), load_shape=shape)
    return study_of(feeder, [PumpSite(f"p{k}", bus) for k, bus in enumerate(buses)], sigma)


@pytest.mark.parametrize("feature", FEATURES)
def test_sensitivities_match_differences_in_plain_opendss(tmp_path, feature):
    study = featured(tmp_path, feature)
    kw = np.full(len(study.sites), 100.0)
    step = np.random.default_rng(0).uniform(-1, 1, len(study.load_sigma) + len(kw)) * np.append(
        0.1 * study.load_sigma, kw / 50
    )
    plain = PlainOpenDSS(study, 0, kw)
    ends = [plain.voltages(way * step[: -len(kw)], kw + way * step[-len(kw) :]) for way in (1, -1)]
    expected = np.array([(ends[0][node] ** 2 - ends[1][node] ** 2) / 2 for node in study.node_names])
    engine = study.start_engine()
    engine.settle(0.3 * study.forecast(0), 0 * kw, 1e-9)
    engine.settle(study.forecast(0), kw, 1e-9)
    sensitivity = Sensitivity(engine.linearise())
    engine.close()
    tolerance = 2e-3 * np.abs(expected).max()
    np.testing.assert_allclose(sensitivity.along(step), expected, atol=tolerance)
    np.testing.assert_allclose(sensitivity.rows(np.arange(len(expected))) @ step, expected, atol=tolerance)


@POLICIES
@pytest.mark.parametrize("feature", FEATURES)
def test_the_lower_limit_holds_and_is_reached(tmp_path, feature, policy):
    study = featured(tmp_path, feature, shape=(0.97, 1.0))
    kw = [150.0] * len(study.sites)
    study = replace(study, limits=reachable_limits(study, "ac", kw))
    dispatch, answer, _ = solved(study, "ac", policy, 2 * np.array(kw), price=-0.1)
    assert dispatch.reserve_down_kw.max() > 1
    assert replay(study, dispatch, answer)[0] < 3e-4
    assert all(margin.passed for margin in checked(study, "ac", dispatch, answer.rule).values())


@POLICIES
@pytest.mark.parametrize("seed", range(4))
def test_large_errors_hold_at_every_corner(tmp_path, seed, policy):
    study = featured(tmp_path, ["two pumps", "single-phase pumps"][seed % 2], seed, sigma=0.25)
    study = replace(study, limits=reachable_limits(study, "ac", [400, 400]))
    dispatch, answer, _ = solved(study, "ac", policy, [600, 600], price=-0.1)
    errors = np.array(list(itertools.product((-1, 0, 1), repeat=6))) * study.load_sigma
    power = power_of(dispatch, 0, answer.rule.fractions(0, errors))
    with VoltageCheck(study, "ac", dispatch.scheduled_kw) as check:
        assert -2e-5 < check.margins(0, errors, power, [""] * len(errors))[0].value < 4e-4


@POLICIES
@pytest.mark.parametrize("sun", [0.7, 1.0])
def test_pv_makes_the_upper_limit_bind_also_at_its_inverter_limit(tmp_path, policy, sun):
    extra = (
        f"new pvsystem.sun bus1=b5 kv=4.16 pmpp=1500 kva=1500 irradiance={sun} vmaxpu=1.3\n"
        "new generator.wind bus1=b4 kv=4.16 kw=900 pf=1 vmaxpu=1.3"
    )
    feeder = read_feeder(random_feeder(tmp_path / "f.dss", 1, extra=extra), load_scale=0.3)
    study = study_of(feeder, [PumpSite("p", "b5")], {"PVSystem.Sun": 0.3, "wind": 0.3, "d0": 0.05})
    study = replace(study, limits=binding_limits(study, "ac", [450], 0.8, side=1))
    dispatch, answer, _ = solved(study, "ac", policy, [900], mean=[450])
    assert dispatch.reserve_up_kw.item() > 10
    assert (dispatch.reserve_down_kw.item() == 0) == (policy == "curtail")
    assert replay(study, dispatch, answer, 60)[1] < 3e-4


@POLICIES
def test_rounds_end_and_limits_hold_while_taps_step(tmp_path, policy):
    study = featured(tmp_path, "regulated", shape=tuple(np.linspace(0.5, 1, 8)), sigma=0.04)
    study = replace(study, limits=(0.95, 1.03), monitor=("r", "end"))
    dispatch, answer, _ = solved(study, "ac", policy, [900], price=-0.1)
    taps = set()
    for t in range(8):
        plain = PlainOpenDSS(study, t, dispatch.scheduled_kw[t])
        plain.dss.RegControls.First()
        taps.add(plain.dss.RegControls.TapNumber())
    assert len(taps) > 1
    assert replay(study, dispatch, answer, 8)[0] < 1e-3


@POLICIES
def test_the_worse_of_two_solutions_counts_where_loads_jump(tmp_path, policy):
    extra = "new load.cvr bus1=b5 kv=4.16 kw=900 pf=0.9 model=4 cvrwatts=0.8 cvrvars=3 vminpu=0.95"
    feeder = read_feeder(random_feeder(tmp_path / "f.dss", 1, extra=extra), load_scale=0.7)
    study = study_of(feeder, [PumpSite("p", "b5")], 0.05, limits=(0.95, 1.1))
    dispatch, answer, _ = solved(study, "ac", policy, [2000], price=-0.1)
    plain, corner = PlainOpenDSS(study, 0, dispatch.scheduled_kw[0]), answer.rule.corners(0)[0]
    power = power_of(dispatch, 0, answer.rule.fractions(0, corner))[0]
    for extra_kw in (400, 100, 30, 10, 3, 0):
        voltages = plain.voltages(corner, power + extra_kw)
    assert 0.95 - 2e-5 < min(voltages[node] for node in answer.nodes) < 0.955
    assert any("more than one AC solution" in note for note in answer.notes)


def test_needless_caution_is_removed():
    study, most = paper_study(0.01, limits=(0.9, 0.9935)), np.array([3000.0])
    dispatch, answer, _ = solved(study, "ac", "curtail", most, price=0.1)
    assert dispatch.scheduled_kw.item() > 100
    assert replay(study, dispatch, answer)[1] < 2.5e-4


def test_the_paper_case_in_ac_needs_a_smaller_sigma():
    with pytest.raises(InfeasibleError, match=r"611\.3") as caught:
        VoltageLimits(paper_study(0.05), "ac", "affine", np.array([PAPER_MOST_KW]))
    assert caught.value.proven
    study = paper_study(0.03)
    dispatch, answer, _ = solved(study, "ac", "curtail", [PAPER_MOST_KW], mean=[PAPER_KW])
    assert dispatch.reserve_down_kw.item() > 5 * 81.45, "Lin3DistFlow asks for 81.45 kW"
    assert replay(study, dispatch, answer)[0] < 1e-4


@pytest.mark.parametrize(("low", "proven"), [(1.008, False), (1.03, True)])
def test_a_refusal_is_no_proof_where_a_step_of_the_taps_could_help(tmp_path, low, proven):
    """The regulator holds its bus near 1 pu, in steps of 0.00625."""
    study = replace(featured(tmp_path, "regulated", sigma=0.01), limits=(low, 1.2), monitor=("r",))
    with pytest.raises(InfeasibleError, match="Whatever the pumps do") as caught:
        VoltageLimits(study, "ac", "affine", np.array([300.0]))
    assert caught.value.proven == proven


def test_a_feeder_that_collapses(tmp_path):
    path = random_feeder(tmp_path / "f.dss", 1, extra="batchedit load..* vminpu=0 vlowpu=0")
    site = [PumpSite("p", "b5")]
    with pytest.raises(InputError, match="does not converge in hours 0:00-1:00"):
        VoltageLimits(study_of(read_feeder(path, 40), site, 0.0), "ac", "affine", np.array([100.0]))
    study = study_of(read_feeder(path), site, 0.05, limits=(0.9, 1.1))
    limits, huge = VoltageLimits(study, "ac", "affine", np.array([1e5])), np.array([[2e4]])
    dispatch = Dispatch(huge, *[0 * huge] * 4)
    assert not limits.refine(dispatch)
    assert limits.cuts(0).margin(dispatch.stacked()[0]).min() < 0
    assert limits.cuts(0).margin(0 * dispatch.stacked()[0]).min() > 0
    with VoltageCheck(study, "ac", 0 * huge) as check:
        errors = np.outer([0, 40, 0], np.ones(6))
        low, _ = check.margins(0, errors, np.zeros((3, 1)), ["fine", "overload", "fine"])
        assert not low.passed and low.case == "overload" and "no convergence" in low.element
        assert check.margins(0, errors[:1], np.zeros((1, 1)), ["fine"])[0].passed


@pytest.mark.ci
@POLICIES
@pytest.mark.parametrize("power_flow", ["ac", "lin3distflow"])
def test_a_large_feeder_is_screened_safely(tmp_path, power_flow, policy):
    feeder = read_feeder(random_feeder(tmp_path / "f.dss", 2, buses=400, loads=400, load_kw=(1, 6)))
    study = study_of(feeder, [PumpSite("p", "b151")], 0.1)
    study = replace(study, limits=reachable_limits(study, power_flow, [300]))
    dispatch, answer, _ = solved(study, power_flow, policy, [400], price=-0.1)
    assert len(answer.nodes) > 600 and dispatch.reserve_down_kw.item() > 1
    assert -2e-5 < checked(study, power_flow, dispatch, answer.rule)["voltage_low"].value < 3e-4
    if power_flow == "ac":
        replay(study, dispatch, answer, 8)


@POLICIES
@pytest.mark.parametrize(
    ("name", "scale", "buses", "kw", "sigma", "low"),
    [
        ("ieee13/IEEE13Nodeckt.dss", 1.0, ["671"], 400, 0.05, 0.9524),
        ("ieee123/IEEE123Master.dss", 1.0, ["66", "48"], 200, 0.05, 0.9645),
        ("ieee8500/Master.dss", 0.8, ["m1047515"], 300, 0.02, 0.9568),
        ("epri-ckt5/Master_ckt5.dss", 1.0, ["28285"], 1200, 0.05, 0.9284),
    ],
)
@pytest.mark.slow
def test_stock_feeders(name, scale, buses, kw, sigma, low, policy):
    study = study_of(read_feeder(stock(name), scale), [PumpSite(bus, bus) for bus in buses], sigma, limits=(low, 1.06))
    dispatch, answer, _ = solved(study, "ac", policy, [2 * kw] * len(buses), mean=[kw] * len(buses))
    assert dispatch.reserve_down_kw.sum() > 10
    assert replay(study, dispatch, answer, 4)[0] < 1e-3


@pytest.mark.ci
def test_a_stock_feeder_s_hopeless_buses_can_be_left_out():
    study = study_of(read_feeder(stock("ieee8500/Master.dss")), [PumpSite("p", "m1047515")], 0.02)
    with pytest.raises(InfeasibleError, match=r"and \d+ more can be below") as caught:
        VoltageLimits(study, "ac", "curtail", np.array([100.0]))
    VoltageLimits(replace(study, monitor=caught.value.monitor), "ac", "curtail", np.array([100.0]))
    assert len(caught.value.buses) + len(caught.value.monitor) == len({bus for bus, _ in study.watched})
