"""What replanning saves over two days of Net1, when the load errors that it guarded against do not come.

A plan made in advance must keep enough water in the tank for the pump to be curtailed in every cheap hour, so its
band grows and it pumps more at the dear price. A new plan from the measured level starts with no band, and puts that
water to use.
"""

from pathlib import Path

import pandas as pd
import wntr

import wntr_voltage as wv

PRICES = ([0.15] * 16 + [0.03] * 4 + [0.15] * 4) * 2


def main(every_hours: int = 1) -> pd.DataFrame:
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    feeder = Path(__file__).with_name("town.dss")
    support = wn.add_voltage_support(feeder, {"9": "works"}, sigma=0.04, energy_price_per_kwh=PRICES, horizon=172800)
    in_advance, rows = support.solve(policy="curtail"), {}
    for name, replans in (("planned in advance", False), ("replanned", True)):
        plan, cost, band = in_advance, 0.0, 0.0
        for hour, price in enumerate(PRICES):
            time = 3600 * hour
            if replans and hour and hour % every_hours == 0:
                measured = plan.scheduled.tank_level.loc[time]
                plan = support.solve(policy="curtail", start=time, tank_levels=measured, warm_start=plan)
            cost += price * plan.respond(time, 0.0)["9"] + 0.01 * plan.reserve_down_kw.loc[time, "9"]
            band = max(band, (plan.upper.tank_level - plan.lower.tank_level).loc[time + 3600, "2"])
        rows[name] = {"cost": cost, "widest band, m": band, "final level, m": plan.scheduled.tank_level.iloc[-1, 0]}
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string())
    return table


if __name__ == "__main__":
    main()
