"""The pandapower back end, checked in pandapower's own power flow."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import wntr
from feeder_tools import checked, power_of, reachable_limits, solved, study_of, trial_errors

import wntr_voltage as wv
from wntr_voltage.cuts.generator import VoltageLimits
from wntr_voltage.errors import InputError
from wntr_voltage.power.feeder import PumpSite
from wntr_voltage.power.reading import read_feeder
from wntr_voltage.power.sensitivity import Sensitivity

pandapower = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
control = pytest.importorskip("pandapower.control")


def regulated():
    """Named buses, a tap changer, a coupler, generators of both kinds and a load that depends on voltage."""
    net = pandapower.create_empty_network()
    grid, *buses = (
        pandapower.create_bus(net, kv, name) for kv, name in zip([110, *[20] * 5], ["Grid", *"ABCD", "E.1"])
    )
    pandapower.create_ext_grid(net, grid)
    control.DiscreteTapControl(net, pandapower.create_transformer(net, grid, buses[0], "25 MVA 110/20 kV"), 1.01, 1.03)
    for one, other in ((0, 1), (1, 2), (0, 4)):
        pandapower.create_line(net, buses[one], buses[other], 6, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pandapower.create_switch(net, buses[2], buses[3], "b")
    pandapower.create_load(net, buses[1], 2, 0.6, name="Mill", const_z_p_percent=30, const_z_q_percent=30)
    pandapower.create_load(net, buses[3], 3, 0.5, name="Town", scaling=0.8)
    pandapower.create_load(net, buses[2], 5, name="Pump_P")
    pandapower.create_sgen(net, buses[2], 0.5, name="Sun")
    pandapower.create_gen(net, buses[4], 1, 1.02, name="Hydro")
    return net


def own_power_flow(net, bus, scheduled_kw, errors, pump_kw):
    net = copy.deepcopy(net)
    net.load.loc[net.load.name == "Pump_P", "in_service"] = False
    kvar_per_kw = np.tan(np.arccos(0.95))
    loads = net.load.index[net.load.in_service]
    pump = pandapower.create_load(net, bus, scheduled_kw / 1e3, kvar_per_kw * scheduled_kw / 1e3)
    pandapower.runpp(net, run_control=len(net.controller) > 0, numba=False)
    rated = {table: net[table].copy() for table in ("load", "sgen", "gen")}
    for error, kw in zip(errors, pump_kw):
        net.load.loc[loads, "scaling"] = rated["load"].scaling[loads] * (1 + error[: len(loads)])
        if len(net.gen):
            net.sgen["p_mw"], net.gen["p_mw"] = (
                rated["sgen"].p_mw * (1 + error[-2]),
                rated["gen"].p_mw * (1 + error[-1]),
            )
        net.load.loc[pump, ["p_mw", "q_mvar"]] = kw / 1e3, kvar_per_kw * kw / 1e3
        pandapower.runpp(net, numba=False)
        yield net.res_bus.vm_pu[net.load.bus].min()


@pytest.mark.parametrize("policy", ["affine", "curtail"])
@pytest.mark.parametrize(("make", "bus", "index", "kw"), [(networks.case33bw, "17", 17, 60), (regulated, "c", 3, 600)])
def test_limits_hold_in_pandapower(make, bus, index, kw, policy):
    net = make()
    before = pandapower.to_json(net)
    study = study_of(pickle.loads(pickle.dumps(read_feeder(net))), [PumpSite("p", bus)], 0.05)
    study = replace(study, limits=reachable_limits(study, "ac", [kw]))
    dispatch, answer, _ = solved(study, "ac", policy, [2 * kw], price=-0.1)
    assert dispatch.reserve_down_kw.item() > 1 and pandapower.to_json(net) == before
    errors = trial_errors(answer.rule, 0, 8)
    power = power_of(dispatch, 0, answer.rule.fractions(0, errors))[:, 0]
    least = min(own_power_flow(net, index, dispatch.scheduled_kw.item(), errors, power))
    assert -2e-5 < least - study.limits[0] < 3e-4
    assert checked(study, "ac", dispatch, answer.rule, 4)["voltage_low"].passed


def test_sensitivities_match_differences():
    net = regulated()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 0.0
    engine = study_of(read_feeder(net), [PumpSite("p", "D")], 0.05).start_engine()
    engine.settle(np.ones((2, 4)), np.array([300.0]), 1e-8)
    steps = np.vstack([np.diag([1e-3] * 4 + [1]), np.zeros(5)])
    squared = engine.solve(steps[:, :4], 300 + steps[:, 4:], 1e-8) ** 2
    slopes = Sensitivity(engine.linearise()).along(steps[:5].T)
    np.testing.assert_allclose(slopes.T, squared[:5] - squared[5], rtol=2e-3, atol=1e-9)


def test_names_files_and_refusals(tmp_path):
    net = regulated()
    feeder = read_feeder(net)
    assert feeder.loads == ("Mill", "Town", "Sun", "Hydro") and feeder.pump_loads == {"P": "C"}
    assert feeder.reference.path is None and set(feeder.layout()[0]) == {"Grid", "A", "B", "C", "D", "E.1"}
    assert study_of(feeder, [PumpSite("q", "e.1")], 0).terminals[0].bus == "E.1"
    pandapower.runpp(net, numba=False)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    assert read_feeder(tmp_path / "net.json").reference.digest == feeder.reference.digest
    net.load.loc[0, "p_mw"] += 1
    assert read_feeder(net).reference.digest != feeder.reference.digest
    with pytest.raises(InputError, match="power_flow='ac'"):
        VoltageLimits(study_of(feeder, [PumpSite("p", "C")], 0), "lin3distflow", "affine", np.ones(1))
    with pytest.raises(InputError, match="balanced model"):
        _ = study_of(feeder, [PumpSite("p", "C.1")], 0).terminals
    (tmp_path / "other.json").write_text('{"a": 1}')
    with pytest.raises(InputError, match=r"other\.json"):
        read_feeder(tmp_path / "other.json")
    pandapower.create_asymmetric_load(net, 2, 0.1)
    with pytest.raises(InputError, match="asymmetric_load 0"):
        read_feeder(net)


def town(with_generator=False):
    net = pandapower.create_empty_network()
    grid, works = (pandapower.create_bus(net, 11, name) for name in ("grid", "works"))
    pandapower.create_ext_grid(net, grid)
    pandapower.create_line_from_parameters(net, grid, works, 8, 0.5, 0.4, 0, 0.058, name="main")
    pandapower.create_load(net, works, 0.9, 0.3, name="town")
    if with_generator:
        pandapower.create_gen(net, works, 0.1, 1.0, name="hydro", min_q_mvar=-0.05, max_q_mvar=0.05)
    return net


def two_hours(net, **settings):
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    settings = {"horizon": 7200, "energy_price_per_kwh": -0.1, "voltage_limits": (0.9, 1.1), **settings}
    return wn.add_voltage_support(net, {"9": "works"}, **settings).solve(policy="curtail")


def with_pump(net, kw, source_pu=1.0):
    net = copy.deepcopy(net)
    net.ext_grid["vm_pu"] = source_pu
    pandapower.create_load(net, 1, kw / 1e3, np.tan(np.arccos(0.95)) * kw / 1e3)
    pandapower.runpp(net, numba=False, enforce_q_lims=True)
    return net.res_bus.vm_pu[1], net.res_line.loading_percent[0] / 100


def test_a_generator_at_its_limit_of_kvar_holds_no_voltage():
    result = two_hours(net := town(with_generator=True), source_error_pu=0.01)
    kw = result.upper.pump_power_kw["9"].iloc[0]
    assert result.scheduled.voltage_pu["works"].iloc[0] == pytest.approx(with_pump(net, kw)[0], abs=1e-4)
    assert 0 <= with_pump(net, kw, 0.99)[0] - result.lower.voltage_pu["works"].iloc[0] < 1e-3
    assert with_pump(net, kw)[0] < 0.97 and result.validate(2).passed


def test_a_rating_is_warned_of_or_kept():
    (net := town()).line["max_i_ka"] = 0.0555
    assert "The pumps overload line main" in two_hours(net).validate(0).summary()
    result = two_hours(net, max_loading=1, final_level={"2": 31})
    assert 0.99 < with_pump(net, result.upper.pump_power_kw["9"].max())[1] <= 1 and result.validate(2).passed


def test_validation_sees_a_fault_in_the_optimisers_engine(monkeypatch):
    from wntr_voltage_pandapower.engine import PandapowerEngine

    net, run = town(), PandapowerEngine._run
    monkeypatch.setattr(PandapowerEngine, "_run", lambda self, inputs, **more: run(self, inputs * [1, 0.5], **more))
    result = two_hours(net, voltage_limits=(with_pump(net, 70)[0], 1.1))
    assert not result.validate(0).margins.passed["voltage_low"]


def test_what_cannot_be_solved_is_refused_by_name():
    (net := town()).line["length_km"] = 0.0
    with pytest.raises(InputError, match="line 0 has no length"):
        read_feeder(net)
    series = pytest.importorskip("pandapower.timeseries").DFData(net.load[["p_mw"]])
    control.ConstControl(net := town(), "load", "p_mw", [0], data_source=series, profile_name=["p_mw"])
    with pytest.raises(InputError, match="controller 0 follows a time series"):
        read_feeder(net)
