"""Steady flow at one instant, (8)-(10) and (13), by Newton's method, with exact sensitivities. It is compiled."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from . import linear, tape
from .compiled import compiled, inner
from .elements import (
    ALONG,
    ALWAYS,
    AT_POWER,
    BY_DROP,
    BY_SETTING,
    DRAWN,
    DRAWN_BY_DROP,
    DRAWN_BY_SETTING,
    DROP,
    FLOW,
    KW,
    KW_BY_DROP,
    KW_BY_FLOW,
    KW_BY_SETTING,
    LEAK,
    OTHER,
    SETTING,
    Elements,
)
from .linear import HeadSystem

# Metres left in any link's law when Newton's method ends, and when the links' states are first reviewed.
_HEAD_TOLERANCE, _ROUGHLY = 1e-6, 0.05
# Metres and m3/s by which a link must be pushed before it changes state, so that rounding cannot make it flap.
_SWITCH_HEAD, _SWITCH_FLOW = 1e-4, 1e-7
# m3/s per metre by which a valve misses the pressure that it holds.
_STIFFNESS = 1e4
_MOST_ITERATIONS = 300
# m3/s by which a junction's flows may fail to balance: rounding gives far less, and a failed factorisation far more.
_IMBALANCE = 1e-6
# A pump has stalled if it passes less than its lift would press through this many shut links.
_LEAKS = 10
# The kinds of link. The last three can throttle, to hold the head after them, the head before them, or their flow.
PLAIN, PUMP, REDUCING, SUSTAINING, LIMITING = range(5)
FAILED, SETTLED, STALLED = range(3)


class Layout(NamedTuple):
    """`start`, `end` and `kind` are by link, and `shutoff` and `mid_flow` by pump. `edge` lists the pumps, the links
    of tanks and reservoirs, and the pressure-driven demands. The heads of the first `free` nodes are unknown.
    """

    start: Ints
    end: Ints
    kind: Ints
    shutoff: Floats
    mid_flow: Floats
    edge: Ints
    first_valve: int
    first_pump: int
    first_tank: int
    tanks: int
    reservoirs: int
    first_consumer: int
    free: int


class Tangents(NamedTuple):
    """The flow `along` each link's tangent at the present heads and that `drawn` at its start, with their slopes."""

    along: Floats
    drawn: Floats
    entering: Floats
    leaving: Floats


class Conditions(NamedTuple):
    """All that is given at an instant. Link arrays cover the outlets too, which follow the network's links.

    `forward` and `backward` say which ways a link may flow. `holds` marks the pumps whose setting is a power.
    `draw_setting` is, for each pump, the power whose flow it takes from its inlet; it differs from `setting` in the
    crossed copies.
    """

    demand: Floats
    fixed_head: Floats
    setting: Floats
    is_set: Flags
    forward: Flags
    backward: Flags
    draw_setting: Floats
    holds: Flags


class Snapshot(NamedTuple):
    """`shut` links pass nothing, and `active` ones throttle to hold their setting."""

    flow: Floats
    head: Floats
    shut: Flags
    active: Flags


@compiled
def iterate(net: Layout, laws: Elements, system: HeadSystem, at: Tangents, given: Conditions, state: Snapshot) -> int:
    """Move `state` to the steady one: Newton steps with the links' states held, and a review whenever they settle."""
    flow, head, start, end = state.flow, state.head, net.start, net.end
    _begin(net, laws, given, state)
    change, since_review, reviews = np.empty(len(head)), 0, 0
    for _ in range(_MOST_ITERATIONS):
        miss = _linearise(net, laws, at, given, state)
        if since_review:
            # Heads of millions, behind shut links, leave more rounding.
            highest = 0.0
            for value in head:
                highest = max(highest, abs(value))
            settled = miss <= _HEAD_TOLERANCE + 1e-12 * highest
            if settled or since_review > 12 or (miss < _ROUGHLY and reviews < 4):
                if _review(net, laws, given, state, reviews > 8):
                    since_review, reviews = 0, reviews + 1
                    continue
                if settled and _imbalance(net, at, given, flow, change) <= _IMBALANCE + 1e-10 * highest:
                    return STALLED if _stalls(net, given, state) else SETTLED
        _imbalance(net, at, given, at.along, change)
        linear.factor(system, start, end, at.leaving, at.entering)
        linear.solve(system, change)
        for node in range(net.free):
            if not math.isfinite(change[node]):
                return FAILED
            head[node] += change[node]
        for link in range(len(flow)):
            by_start, by_end = at.entering[0, link], at.entering[1, link]
            flow[link] = at.along[link] + by_start * change[start[link]] - by_end * change[end[link]]
        since_review += 1
    return FAILED


@inner
def _begin(net: Layout, laws: Elements, given: Conditions, state: Snapshot) -> None:
    for link in range(len(state.flow)):
        forward, backward = given.forward[link], given.backward[link]
        state.shut[link] = (state.shut[link] and not (forward and backward)) or not (forward or backward)
        state.active[link] = state.active[link] and given.is_set[link] and not state.shut[link]
    for link in range(net.first_valve, len(state.flow)):
        laws.inputs[SETTING, link] = given.setting[link]
        laws.inputs[OTHER, link] = given.is_set[link]
    for pump in range(len(given.holds)):
        laws.inputs[OTHER, net.first_pump + pump] = given.draw_setting[pump]
    for k in range(len(given.fixed_head)):
        state.head[net.free + k] = given.fixed_head[k]


@inner
def _linearise(net: Layout, laws: Elements, at: Tangents, given: Conditions, state: Snapshot) -> float:
    """Fill in the tangents, and return the most metres by which any link misses its law."""
    code, constants, tapes, inputs, outputs, work = laws
    (flow, head, shut, active), start, end, setting = state, net.start, net.end, given.setting
    for link in range(len(flow)):
        inputs[FLOW, link], inputs[DROP, link] = flow[link], head[start[link]] - head[end[link]]
    for k in range(len(tapes)):
        link, when = tapes[k, 2], tapes[k, 4]
        if when == ALWAYS or (not shut[link] and given.holds[link - net.first_pump] == (when == AT_POWER)):
            tape.run(code, constants, tapes[k, 0], tapes[k, 1], inputs, outputs, link, tapes[k, 3], work)
    miss = 0.0
    for link in range(len(flow)):
        along, by_start, by_end, kind = (
            outputs[ALONG, link],
            outputs[BY_DROP, link],
            outputs[BY_DROP, link],
            net.kind[link],
        )
        if shut[link] or active[link]:
            along, by_start, by_end = LEAK * inputs[DROP, link], LEAK, LEAK
            if active[link] and kind == REDUCING:
                along, by_end = flow[link] + _STIFFNESS * (setting[link] - head[end[link]]), _STIFFNESS
            elif active[link] and kind == SUSTAINING:
                along, by_start = flow[link] + _STIFFNESS * (head[start[link]] - setting[link]), _STIFFNESS
            elif active[link]:
                along += setting[link]
        at.along[link] = at.drawn[link] = along
        at.entering[0, link] = at.leaving[0, link] = by_start
        at.entering[1, link] = at.leaving[1, link] = by_end
        if kind == PUMP and not shut[link]:
            at.drawn[link] = outputs[DRAWN, link]
            at.leaving[0, link] = at.leaving[1, link] = max(outputs[DRAWN_BY_DROP, link], LEAK)
        metres = (abs(along - flow[link]) - 1e-9) / max(by_start, by_end)
        miss = max(miss, metres) if metres == metres else math.inf
    return miss


@inner
def _imbalance(net: Layout, at: Tangents, given: Conditions, flow: Floats, surplus: Floats) -> float:
    """(8): fill in the `surplus` of each free node under `flow`, and return the largest."""
    for node in range(len(surplus)):
        surplus[node] = -given.demand[node] if node < net.free else 0.0
    for link in range(len(flow)):
        surplus[net.end[link]] += flow[link]
        surplus[net.start[link]] -= flow[link] + (at.drawn[link] - at.along[link])
    largest = 0.0
    for node in range(len(surplus)):
        surplus[node] = value = surplus[node] if node < net.free else 0.0
        largest = max(largest, abs(value)) if value == value else math.inf
    return largest


@inner
def _review(net: Layout, laws: Elements, given: Conditions, state: Snapshot, one_at_a_time: bool) -> bool:
    """Shut what flows a forbidden way, open what is pushed an allowed way, and let valves take or give up hold."""
    changed = False
    for link in range(len(state.flow)):
        forward, backward, kind, was_shut = given.forward[link], given.backward[link], net.kind[link], state.shut[link]
        if kind == PLAIN and forward and backward:
            continue
        flow, setting, pump = state.flow[link], given.setting[link], link - net.first_pump
        upstream, downstream = state.head[net.start[link]], state.head[net.end[link]]
        push, active = upstream - downstream, False
        wrong_way = (flow > _SWITCH_FLOW and not forward) or (flow < -_SWITCH_FLOW and not backward)
        if kind == PUMP:
            # A pump that holds a power has no shut-off head, and what seems to flow back through it is only the leak.
            push += math.inf if given.holds[pump] else net.shutoff[pump] * max(setting, 1e-3) ** 2
            wrong_way = wrong_way and push < math.inf
        opens = (forward and push > _SWITCH_HEAD) or (backward and push < -_SWITCH_HEAD)
        if kind > PUMP and given.is_set[link]:
            if kind == LIMITING:
                active = flow > setting + _SWITCH_FLOW and not was_shut
            else:
                excess = downstream - setting if kind == REDUCING else setting - upstream
                opens = opens and excess < -_SWITCH_HEAD
                active = push + excess > 0 if was_shut else excess > _SWITCH_HEAD
            if state.active[link]:
                # It holds as long as it would pass at least its present flow if it were wide open.
                active = laws.outputs[ALONG, link] - flow >= -_SWITCH_HEAD * laws.outputs[BY_DROP, link]
        shut = not opens if was_shut else wrong_way
        if shut != was_shut or (active and not shut) != state.active[link]:
            state.shut[link], state.active[link], changed = shut, active and not shut, True
            if kind == PUMP and not shut and not given.holds[pump] and net.mid_flow[pump]:
                # The tangent at no flow is flat, and would overshoot wildly.
                state.flow[link] = net.mid_flow[pump] * setting
            if one_at_a_time:
                break
    return changed


@inner
def _stalls(net: Layout, given: Conditions, state: Snapshot) -> bool:
    """Forbid the flow of each constant-power pump that pushes against a closed path, and tell if there was one."""
    found = False
    for pump in range(len(given.holds)):
        link = net.first_pump + pump
        unbounded = net.shutoff[pump] == math.inf and not given.holds[pump] and not state.shut[link]
        if unbounded and state.flow[link] < _LEAKS * LEAK * (state.head[net.end[link]] - state.head[net.start[link]]):
            given.forward[link], found = False, True
    return found


@compiled
def differentiate(
    net: Layout, laws: Elements, system: HeadSystem, at: Tangents, state: Snapshot, seeds: Floats, readings: Floats
) -> None:
    """Fill in `readings` of the `state` that `iterate` has just found, as (1 + parameters, elements).

    The elements are all heads, the tanks' inflows, the pumps' flows, their kW, the reservoirs' outflows, and all that
    pressure-driven demands take. The `seeds` are (tanks' heads, pumps' settings, their draw settings, ports' demands;
    1 + parameters), of which only the derivatives are read.
    """
    start, end, nodes, pumps, outputs = net.start, net.end, len(state.head), len(net.shutoff), laws.outputs
    tanks, surplus = net.tanks, np.empty(nodes)
    if len(readings) > 1:
        linear.factor(system, start, end, at.leaving, at.entering)
    for p in range(len(readings)):
        head = readings[p]
        for node in range(nodes):
            head[node], surplus[node] = state.head[node] if p == 0 else 0.0, 0.0
        if p:
            for k in range(tanks):
                head[net.first_tank + k] = seeds[k, p]
            for k in range(tanks + 2 * pumps, len(seeds)):
                surplus[net.free - len(seeds) + k] = -seeds[k, p]
            if _carry(net, laws, at, state, seeds, p, head, surplus) or len(seeds) > tanks + 2 * pumps:
                linear.solve(system, surplus)
                for node in range(net.free):
                    head[node] = surplus[node]
        for node in range(net.first_tank, nodes):
            surplus[node] = 0.0
        _carry(net, laws, at, state, seeds, p, head, surplus)
        for k in range(tanks):
            head[nodes + k] = surplus[net.first_tank + k]
        for k in range(net.reservoirs):
            head[nodes + tanks + 2 * pumps + k] = -surplus[net.first_tank + tanks + k]
        head[-1] = 0.0
        for node in range(net.first_consumer, nodes):
            head[-1] += surplus[node]
        for pump in range(pumps):
            link, flow = net.first_pump + pump, head[nodes + tanks + pump]
            kw = outputs[KW_BY_FLOW, link] * flow + outputs[KW_BY_DROP, link] * (head[start[link]] - head[end[link]])
            kw = kw + outputs[KW_BY_SETTING, link] * seeds[tanks + pump, p] if p else outputs[KW, link]
            head[nodes + tanks + pumps + pump] = 0.0 if state.shut[link] else kw


@inner
def _carry(
    net: Layout, laws: Elements, at: Tangents, state: Snapshot, seeds: Floats, p: int, head: Floats, surplus: Floats
) -> bool:
    """Add the flows of the `edge`, or their derivatives by parameter `p`, to `surplus`; and tell if any is not 0."""
    nodes, tanks, pumps, any_flow = len(state.head), net.tanks, len(net.shutoff), False
    for link in net.edge:
        start, end, pump = net.start[link], net.end[link], link - net.first_pump
        if p == 0:
            delivered = 0.0 if state.shut[link] else state.flow[link]
            drawn = delivered + (at.drawn[link] - at.along[link])
        else:
            delivered = at.entering[0, link] * head[start] - at.entering[1, link] * head[end]
            drawn = at.leaving[0, link] * head[start] - at.leaving[1, link] * head[end]
            if net.kind[link] == PUMP and not state.shut[link]:
                delivered += laws.outputs[BY_SETTING, link] * seeds[tanks + pump, p]
                drawn += laws.outputs[DRAWN_BY_SETTING, link] * seeds[tanks + pumps + pump, p]
        if net.kind[link] == PUMP:
            head[nodes + tanks + pump] = delivered
        surplus[end] += delivered
        surplus[start] -= drawn
        any_flow = any_flow or delivered != 0 or drawn != 0
    return any_flow
