"""Fig. 4 of the paper: the robust schedule with its bands, against the one that trusts the forecast."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import wntr_voltage as wv


def main(folder: Path, sigma: float = 0.04) -> Path:
    robust, deterministic = (
        wv.examples.paper_case(value, hours=24).voltage_support.solve(power_flow="lin3distflow") for value in (sigma, 0)
    )
    figure = Figure(figsize=(7, 7), layout="constrained")
    panels = (
        ("Pump flow, m³/h", "pump_flow", "9", 3600, (25, 390)),
        ("Level of tank 1, m", "tank_level", "2", 1, (0, 15)),
        ("Level of tank 2, m", "tank_level", "3", 1, (0, 15)),
    )
    for axes, (title, table, name, scale, limits) in zip(figure.subplots(3, sharex=True), panels):
        cases = robust.scheduled, robust.lower, robust.upper, deterministic.scheduled
        series = [getattr(case, table)[name].reindex(range(0, 86401, 3600)).ffill() * scale for case in cases]
        hours, step = series[0].index / 3600, "post" if table == "pump_flow" else None
        style = "steps-post" if step else "default"
        axes.fill_between(hours, series[1], series[2], step=step, color="#b5d3ea", label="bounds of any response")
        axes.plot(hours, series[0], color="#14568c", drawstyle=style, label=f"robust, sigma = {100 * sigma:g} %")
        axes.plot(hours, series[3], ":", color="#c0322b", drawstyle=style, label="deterministic")
        for limit in limits:
            axes.axhline(limit, color="black", linestyle="--", linewidth=0.8)
        axes.set(ylabel=title, xlim=(0, 24), xticks=range(0, 25, 3))
    axes.set_xlabel("Hour")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := folder / "figure_4.png", dpi=110)
    return path


if __name__ == "__main__":
    print(main(Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")))
