"""Table I of the paper: one period at the feeder's peak, beside the published figures and the curtail policy."""

import pandas as pd

import wntr_voltage as wv

PUBLISHED = {0.02: (67.16, 0.0), 0.03: (68.79, 162.90), 0.04: (71.87, 470.58), 0.05: (74.94, 778.20)}


def main() -> pd.DataFrame:
    rows = {}
    for sigma, (cost, range_kw) in PUBLISHED.items():
        support = wv.examples.paper_case(sigma, hours=1).voltage_support
        result = support.solve(head_loss="convex", power_flow="lin3distflow")
        rows[f"{100 * sigma:g} %"] = {
            "cost": result.cost,
            "published cost": cost,
            "power kW": result.scheduled.pump_power_kw.iloc[0, 0],
            "range kW": (result.reserve_up_kw + result.reserve_down_kw).iloc[0, 0],
            "published range": range_kw,
            "cost, curtail": support.solve("convex", "lin3distflow", "curtail").cost,
        }
    table = pd.DataFrame(rows).T.rename_axis("sigma")
    print(table.round(2).to_string())
    return table


if __name__ == "__main__":
    main()
