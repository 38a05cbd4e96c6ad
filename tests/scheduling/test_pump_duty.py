"""Outages, the preferred range of flow, and a saving that is net of stored water."""

import numpy as np
import pytest
import wntr
from stations_cases import station, supported

import wntr_voltage as wv


def in_epanet(result, tmp_path):
    result.write_inpfile(tmp_path / "s.inp")
    return wntr.sim.EpanetSimulator(wv.read_inpfile(tmp_path / "s.inp")).run_sim(str(tmp_path / "run")).link


@pytest.mark.parametrize("drive", ["fixed", "variable"])
def test_a_pump_is_off_while_unavailable_or_in_an_outage(drive, tmp_path):
    wn, _ = station(3, 2, 8)
    wn.get_link("p1").add_outage(wn, 3600, 7200)
    support = supported(wn, [-1, -1, -1, 1, 1, -1, 1, 1], drive, {"final_level": {"tower": 1}})
    support.connect("p0", "centre", drive=drive, unavailable=[(0, 4000), (5 * 3600, 6 * 3600)])
    flow = in_epanet(support.solve(), tmp_path)["flowrate"]
    assert (flow.loc[[0, 3600, 18000], "p0"] == 0).all() and flow.at[3600, "p1"] == 0
    assert flow.at[0, "p1"] > 0 and flow.at[18000, "p1"] > 0


@pytest.mark.quick(1)
@pytest.mark.parametrize(("efficiency", "design"), [(None, 0.045), ([(0.01, 50), (0.028, 80), (0.07, 70)], 0.028)])
def test_preferred_flows_scale_with_speed(efficiency, design, tmp_path):
    wn, _ = station(3, 1, 8, identical=True)
    if efficiency:
        wn.add_curve("e", "EFFICIENCY", efficiency)
        wn.get_link("p0").efficiency_curve_name = "e"
    free, preferred = (supported(wn, 0.1, "variable", flow_range=given).solve() for given in (None, "preferred"))
    shares = []
    for result in (free, preferred):
        links = in_epanet(result, tmp_path)
        flow, speed = (links[name]["p0"].iloc[:-1] for name in ("flowrate", "setting"))
        shares.append((flow / speed / design)[flow > 0])
    outside = ((shares[0] < 0.7) | (shares[0] > 1.2)).sum()
    assert shares[1].between(0.699, 1.201).all() and preferred.validate(0).passed
    assert outside and any(f"runs {outside} h outside 70 to 120 %" in note for note in free.notes)
    assert not any("outside 70" in note for note in preferred.notes)


def test_the_saving_is_net_of_stored_water():
    """At a flat price, draining the tank saves nothing."""
    wn, _ = station(3, 1, 8)
    wn.get_link("p0").initial_status = wntr.network.LinkStatus.Open
    wn.get_node("tower").max_level = 15
    table = supported(wn, 0.1, settings={"final_level": {"tower": 0.5}}).solve().comparison
    own, cost, net = table.at["cost", "own_controls"], *table.loc[["cost", "net_cost"], "schedule"]
    assert cost < 0.6 * own and net == pytest.approx(own, rel=0.06) and table.at["net_cost", "own_controls"] == own


@pytest.mark.parametrize(
    "options", [{"unavailable": (0, 3600)}, {"unavailable": [(7200, 0)]}, {"flow_range": "best"}, {"unavailable": "2h"}]
)
def test_bad_input(options):
    with pytest.raises(wv.InputError, match=next(iter(options))):
        wv.PumpConnection("bus", **options)


def test_a_constant_power_has_no_design_flow():
    wn, prices = station(3, 1, 4)
    wn.add_pump("c", "well", "header", "POWER", 5000)
    with pytest.raises(wv.InputError, match="Pump 'c' has a constant power"):
        supported(wn, np.abs(prices), flow_range="preferred").solve()
