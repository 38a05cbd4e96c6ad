"""The package's simulator on a small network, and its distance from EPANET."""

import math

import numpy as np
from small_networks import epanet

from wntr_voltage.epanet.baseline import run_baseline
from wntr_voltage.io.inp.controls import Controls
from wntr_voltage.io.inp.extract import extract_network
from wntr_voltage.io.inp.writer import plain_inp
from wntr_voltage.settings import PumpConnection
from wntr_voltage.water.drive import Drive, orderly_points
from wntr_voltage.water.givens import Orders
from wntr_voltage.water.pump_law import PumpLaw
from wntr_voltage.water.simulation import Simulator
from wntr_voltage.water.timetable import Horizon


def simulator(model, connected=(), hold_power=True):
    wn = model.read()
    network = extract_network(wn)
    step = math.gcd(3600, model.step, model.pattern_step, model.pattern_start)
    horizon = Horizon(0, int(wn.options.time.duration), 3600, step)
    timetable = run_baseline(plain_inp(wn), network, horizon, Controls(wn).pipes).timetable.without(set(connected))
    drives = []
    for name in connected:
        index = wn.pump_name_list.index(name)
        law = PumpLaw(network.pumps[index], network.specific_gravity)
        drives.append(
            Drive(index, law, PumpConnection("bus"), hold_power, (0.5, 1), 1.0, orderly_points(law, (0.5, 1)), {})
        )
    return Simulator(network, tuple(drives), timetable, horizon)


def first_volumes(network):
    return network.volumes([tank.initial_level for tank in network.tanks])


def runs(simulator):
    """Every period under the model's own timetable."""
    volume, nothing, found = first_volumes(simulator.network), np.zeros(0), []
    for time in simulator.horizon.times.tolist():
        found.append(simulator.run(time, volume, Orders.at_speed(nothing), np.ones(len(volume), bool), False))
        volume = found[-1].volume[-1, :, 0]
    return found


def distance_from_epanet(model, version):
    """The largest gaps in head (m), flow (m3/s) and pump power (kW) at the start of each hour."""
    ours = simulator(model)
    network, step = ours.network, ours.horizon.step
    # A report step makes EPANET solve on the same grid where a control has cut a step short.
    theirs = epanet.run(str(model).replace("[TIMES]", f"[TIMES]\nREPORT TIMESTEP {step} SEC"), version)
    nodes, links = [theirs.nodes.index(n) for n in network.nodes], [theirs.links.index(n) for n in network.links]
    gaps = []
    for run in runs(ours):
        at = theirs.times.index(run.time[0])
        flow = run.snapshots[0].flow[: len(links)] - theirs.flow[at, links]
        power = run.pump_kw[0, :, 0] - theirs.power_kw[at, links[network.first_pump :]]
        gaps.append([np.abs(gap).max() for gap in (run.head[0, :, 0] - theirs.head[at, nodes], flow, power)])
    return np.max(gaps, axis=0)
