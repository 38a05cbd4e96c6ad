"""The names in `valves`, `source_limits` and `water_price_per_m3` are checked against the model."""

import pytest
import wntr

import wntr_voltage as wv


@pytest.fixture
def wn():
    wn = wntr.network.WaterNetworkModel(wntr.library.model_library.get_filepath("Net1"))
    wn.add_valve("gate", "12", "13", valve_type="TCV")
    wn.add_pipe("one_way", "12", "13", check_valve=True)
    return wn


def test_valves_pipes_and_reservoirs_are_accepted(wn):
    support = wn.add_voltage_support(valves=["gate", "10"], source_limits={"9": "today"}, water_price_per_m3={"9": 1})
    assert support.valves == ("gate", "10")
    assert wn.add_voltage_support(source_limits="today", water_price_per_m3=1).source_limits == "today"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"valves": ["gat"]}, "Unknown valve or pipe in valves, 'gat'. Did you mean 'gate'"),
        ({"valves": ["9"]}, "'9', which is a pump.*use pumps"),
        ({"valves": ["one_way"]}, "'one_way', which has a check valve"),
        ({"source_limits": {"2": (0, 5)}}, "Unknown reservoir in source_limits, '2'. Use one of: 9"),
        ({"water_price_per_m3": {"10": 1}}, "Unknown reservoir in water_price_per_m3, '10'"),
    ],
)
def test_any_other_name_is_refused(settings, message, wn):
    with pytest.raises(wv.InputError, match=message):
        wn.add_voltage_support(**settings)
