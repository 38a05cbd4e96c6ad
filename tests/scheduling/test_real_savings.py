"""Small networks on which a plan once saved by cheating, or could not be run. Their figures are plain EPANET 2.2's."""

from pathlib import Path

import numpy as np
import pytest
from filling_networks import epanet, exported

import wntr_voltage as wv

DATA = Path(__file__).parents[3] / "shared" / "data" / "real-savings"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs the shared networks")


def solved(name, drive="fixed", **settings):
    """The result, its verdict on one line, and EPANET's run of its export."""
    wn = wv.read_inpfile(DATA / f"{name}.inp")
    settings |= {"energy_price_per_kwh": DATA / "tariff.csv", "pump_defaults": {"drive": drive}}
    result = wn.add_voltage_support(**settings).solve()
    validation = result.validate(0)
    assert validation.passed
    return result, " ".join(validation.warnings), epanet.run(exported(result), 2.2)


def m3(run, link):
    return np.diff(run.times) @ run.flow[:-1, run.links.index(link)]


def lowest_head(run, node):
    return run.head[:, run.nodes.index(node)].min()


@pytest.mark.ci
def test_the_raw_water_pump_runs():
    run, own = solved("raw-water-pump-turned-off")[2], epanet.run(DATA / "raw-water-pump-turned-off.inp", 2.2)
    assert m3(run, "PR") - m3(run, "PU") > m3(own, "PR") - m3(own, "PU") - 2


@pytest.mark.ci
def test_bought_water_is_warned_of_or_paid_for():
    assert "from reservoir BULK, where the own controls take 8" in solved("bought-water-is-free")[1]
    assert m3(solved("bought-water-is-free", water_price_per_m3={"BULK": 0.5})[2], "PB") < 8


def test_the_water_is_delivered():
    assert m3(solved("saves-by-not-delivering", "variable")[2], "PU") >= 0.995 * 1692


@pytest.mark.ci
def test_no_outage_is_planned():
    result, _, run = solved("no-worse-plans-an-outage", "variable", no_worse=True)
    assert lowest_head(run, "T") > 60.5002 and result.cost == pytest.approx(36.89, rel=0.01)


@pytest.mark.ci
def test_no_vacuum_is_pulled():
    assert lowest_head(solved("suction-below-vacuum", "variable")[2], "S") - 10 >= -5


@pytest.mark.ci
def test_the_discharge_valve_follows():
    result, verdict, _ = solved("discharge-valve-frozen", "variable")
    assert result.cost == pytest.approx(32.91, rel=0.01) and "no flow" not in verdict


@pytest.mark.ci
def test_the_inlet_valve_is_named_or_scheduled():
    with pytest.raises(wv.InfeasibleError, match=r"though one may exist(.|\n)*Link IV .* name it in valves"):
        solved("inlet-valve-no-schedule-exists")
    assert len(solved("inlet-valve-no-schedule-exists", valves=["IV"])[0].link_operations) > 1


def test_no_tank_is_needed():
    assert solved("no-tank", "variable", no_worse=True)[0].cost < 66.47


def test_the_closed_pump_is_named():
    assert any("runs pump OLD" in note and "leave it out" in note for note in solved("closed-pump-is-run")[0].notes)


@pytest.mark.slow
def test_todays_controls_are_called_cheaper():
    verdict = solved("pressure-vessel-dearer", "variable")[1]
    assert "Today's controls are cheaper, at 4.10" in verdict and "pressure vessel" in verdict


def test_a_rule_on_the_systems_demand_is_read():
    assert solved("system-demand-rule-refused")[0].cost <= 69.80
