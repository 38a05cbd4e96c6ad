"""Fig. 2 of the paper: the tank injections that each formulation allows, with and without (19).

Each point is solved by EPANET. The paper's tank 1 stands too high to fill through a valve, so here it is 15 m lower.
"""

import sys
from pathlib import Path

import numpy as np
import wntr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import wntr_voltage as wv

TANKS = ("2", "3")
COLOURS = ("white", "#6aa5d6", "#f0a04b")


def feasible(first: np.ndarray, second: np.ndarray, folder: Path) -> dict[str, np.ndarray]:
    """Whether each pair of injections (m3/h into the network) is feasible, with one time step for each pair."""
    wn = wv.examples.paper_case(0, hours=1)
    wn.voltage_support = None
    wn.get_node("2").elevation -= 15
    wn.get_pattern("1").multipliers = [1.0]
    time = wn.options.time
    time.hydraulic_timestep = time.pattern_timestep = time.report_timestep = 60
    time.duration, wn.options.quality.parameter = 60 * (first.size - 1), "NONE"
    for tank, pipe, injection in zip(TANKS, ("110", "130"), (first, second)):
        wn.add_pattern(f"flow{tank}", -injection.ravel())
        wn.add_junction(f"port{tank}", 1 / 3600, f"flow{tank}")
        link = wn.get_link(pipe)
        wn.add_pipe(f"to{tank}", f"port{tank}", link.end_node_name, link.length, link.diameter, link.roughness)
        link.initial_status = "Closed"
    run = wntr.sim.EpanetSimulator(wn).run_sim(str(folder / "figure_2"))
    for suffix in (".inp", ".rpt", ".bin"):
        (folder / f"figure_2{suffix}").unlink()

    flow, junctions = 3600 * run.link["flowrate"]["9"], [n for n in wn.junction_name_list if not n.startswith("port")]
    booster = (flow.between(25, 390) & (run.node["pressure"][junctions].min(axis=1) >= 20)).to_numpy()
    valve = booster.copy()
    for name, injection in zip(TANKS, (first.ravel(), second.ravel())):
        tank = wn.get_node(name)
        level = run.node["head"][f"port{name}"].to_numpy() - tank.elevation
        valve &= np.where(injection > 0, level <= tank.init_level, (injection == 0) | (level >= tank.max_level))
    return {"1: outlet valves": valve.reshape(first.shape), "2: boosters": booster.reshape(first.shape)}


def main(folder: Path, points: int = 121) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    first, second = np.meshgrid(*[np.linspace(-300, 300, points)] * 2)
    figure = Figure(figsize=(9, 5.2), layout="constrained")
    for axes, (title, allowed) in zip(figure.subplots(1, 2, sharey=True), feasible(first, second, folder).items()):
        # (19): from a schedule in the middle of the region, both injections must move the same way.
        schedule = np.median(first[allowed]), np.median(second[allowed])
        monotone = allowed & ((first - schedule[0]) * (second - schedule[1]) >= 0)
        axes.pcolormesh(first, second, 1 * allowed + monotone, cmap=ListedColormap(COLOURS), vmin=0, vmax=2)
        (marker,) = axes.plot(*schedule, "k+", markersize=10, label="the schedule")
        axes.set(title=f"Formulation {title}", xlabel="Injection of tank 1, m³/h", aspect="equal")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Injection of tank 2, m³/h")
    patches = [Patch(color=COLOURS[1], label="feasible"), Patch(color=COLOURS[2], label="feasible with (19)")]
    figure.legend(handles=[*patches, marker], loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path := folder / "figure_2.png", dpi=110)
    return path


if __name__ == "__main__":
    print(main(Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")))
