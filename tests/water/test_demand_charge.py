"""A demand charge levels a variable drive's power. The cost to meet is found in EPANET 2.2 alone."""

import numpy as np
import pytest
from closed_loop import run_at_power
from scipy.optimize import brentq
from small_networks import Model

PRICES = np.array([0.05, 0.3, 0.05, 0.3])
CHARGE_PER_KW = 10.0
FINAL_LEVEL = 4.0


def least_steady_kw(model):
    """The one power, held throughout, that brings the tank to its final level."""
    floor = model.read().get_node("T1").elevation
    every_hour = np.ones((len(PRICES), 1))

    def surplus_m(kw):
        heads = run_at_power(str(model), ["P1"], every_hour > 0, kw * every_hour, every_hour, 3600)[1]
        return heads["T1"][-1] - floor - FINAL_LEVEL

    return brentq(surplus_m, 10, 35, xtol=0.005)


def test_a_dear_peak_makes_the_power_steady():
    model = Model(3, len(PRICES))
    support = model.read().add_voltage_support(
        energy_price_per_kwh=PRICES, demand_charge_per_kw=CHARGE_PER_KW, final_level={"T1": FINAL_LEVEL}
    )
    steady_cost = least_steady_kw(model) * (PRICES.sum() + CHARGE_PER_KW)
    assert support.solve().cost == pytest.approx(steady_cost, rel=0.005)
