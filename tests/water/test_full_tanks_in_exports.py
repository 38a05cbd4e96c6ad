"""What EPANET makes of an exported schedule in which a tank fills."""

import numpy as np
import wntr

import wntr_voltage as wv
from wntr_voltage import export
from wntr_voltage.epanet.script import timetabled
from wntr_voltage.epanet.text import InpText
from wntr_voltage.epanet.toolkit import Link, open_project
from wntr_voltage.solving import export_check
from wntr_voltage.water.timetable import Horizon, Status, Timetable

HOURS = 4


def filling_tower():
    """Its pump is paid to run, and fills it in the first hour."""
    wn = wntr.network.WaterNetworkModel()
    wn.options.time.duration, wn.options.hydraulic.inpfile_units = 3600 * HOURS, "LPS"
    wn.add_reservoir("well", 0)
    wn.add_junction("town", 0.01)
    wn.add_tank("tower", 35, 4.8, 0, 5, 10)
    wn.add_pipe("riser", "town", "tower", 300, 0.25, 120)
    wn.add_curve("curve", "HEAD", [(0.045, 45)])
    wn.add_pump("pump", "well", "town", "HEAD", "curve")
    return wn


def solved(wn, prices):
    pumps = {"pump": wv.PumpConnection(None, drive="fixed")}
    return wn.add_voltage_support(None, pumps, energy_price_per_kwh=prices, final_level={"tower": 1}).solve()


def test_a_pipe_closes_on_time_although_its_full_tank_has_shut_it(tmp_path):
    wn = filling_tower()
    wn.add_pattern("later", [0, 0, 1, 1])
    wn.add_junction("village", 0.02, "later")
    wn.add_pipe("outlet", "tower", "village", 300, 0.25, 120, check_valve=True)
    wntr.network.write_inpfile(wn, tmp_path / "tower.inp")
    closes = Timetable(("riser",), np.array([0, 5400]), np.array([[Status.OPEN], [Status.CLOSED]]), np.zeros((2, 1)))
    text = timetabled((tmp_path / "tower.inp").read_text(), Horizon(0, 3600 * HOURS, 3600, 3600), [closes], {})
    flows = {}
    with open_project(str(text)) as project:
        project.restart()
        while not flows or project.advance():
            time, _ = project.solve()
            flows[time] = project.link_value(project.links["riser"], Link.FLOW)
    assert flows[0] > 1 and flows[3600] == 0
    assert flows[3 * 3600] == 0


def test_an_export_that_fills_a_tank_has_the_accuracy_of_the_check(tmp_path):
    solved(filling_tower(), [-0.1] * HOURS).write_inpfile(tmp_path / "full.inp")
    assert wntr.network.WaterNetworkModel(str(tmp_path / "full.inp")).options.hydraulic.accuracy == 1e-5


def test_an_export_keeps_the_models_accuracy_where_it_strays_at_that_of_the_check(monkeypatch, tmp_path):
    result = solved(filling_tower(), [-0.1, -0.1, 0.1, 0.1])
    monkeypatch.setattr(export, "ACCURACY", "1e-5\n DEMAND MULTIPLIER 3")
    result.write_inpfile(tmp_path / "full.inp")
    assert wntr.network.WaterNetworkModel(str(tmp_path / "full.inp")).options.hydraulic.accuracy == 1e-3


def test_validation_fails_an_export_that_leaves_the_plan(monkeypatch):
    def spoilt(schedule, case):
        return export.scheduled_inp(schedule, case).replace("DEMAND MULTIPLIER 1", "DEMAND MULTIPLIER 1.2")

    monkeypatch.setattr(wv.result, "scheduled_inp", spoilt)
    validation = solved(filling_tower(), [0.1] * HOURS).validate(0)
    assert validation.margins.query("not passed")["case"].to_dict() == {"tank_schedule": "the export"}


def test_a_schedule_whose_export_goes_astray_unbalanced_is_not_returned(monkeypatch):
    def spoilt(schedule, case):
        text = InpText(export.scheduled_inp(schedule, case))
        text.set_option("OPTIONS", "TRIALS", 1)
        text.set_option("OPTIONS", "UNBALANCED", "CONTINUE")
        text.set_option("OPTIONS", "DEMAND MULTIPLIER", 3)
        return str(text)

    prices = [-0.1, -0.1, 0.1, 0.1]
    full = solved(filling_tower(), prices)
    assert np.isclose(full.scheduled.tank_level["tower"].max(), 5)
    assert export_check.fault_of_export(full._schedule) is None
    monkeypatch.setattr(export_check, "scheduled_inp", spoilt)
    assert "(the export)" in export_check.fault_of_export(full._schedule)
    other = solved(filling_tower(), prices)
    assert other.cost > full.cost and export_check.fault_of_export(other._schedule) is None
