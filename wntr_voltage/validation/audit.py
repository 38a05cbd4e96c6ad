"""The exported file beside the model's own run, both in EPANET. It knows none of the optimiser's limits.

An optimiser takes whatever it is not forbidden. Each function here tells of one way in which a schedule may be
notably worse than today's operation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..billing import bill_of
from ..billing.calendar import origin_of
from ..billing.meters import all_rates, meters_of
from ..epanet.baseline import CUT_OFF, Measured, own_text
from ..epanet.full_tanks import pipe_pumps_to_tanks
from ..epanet.survey import Survey, Surveyed, survey
from ..epanet.text import InpText
from ..epanet.water_meter import TAKES_IN
from ..errors import listing, on_the_clock
from ..schedule import Audit, Schedule
from ..settings.rates import DEMAND
from .water import BAND

# What is notable. A reservoir's share of the supply, and a volume as a share of the supply:
_SHARE, _VOLUME = 0.051, 0.0055
# A pressure must move by so many metres and by this share; a suction must be below the first, and worse by the second.
_PRESSURE_M, _PRESSURE_SHARE = 5.0, 0.1
_SUCTION_M, _SUCTION_NOISE = -5.05, 0.1
_SECONDS, _STARTS_A_DAY = 60, 4
# The share by which a peak that nothing prices may pass today's.
PEAK_SHARE = 0.2
# The share by which EPANET's peak may pass the one that is billed.
_BILLED_SHARE = 0.01
# The share of the own controls' cost by which they must be cheaper.
_DEARER = 1e-3


@dataclass(frozen=True)
class _Runs:
    schedule: Schedule
    own: Survey
    new: Survey

    @property
    def supply(self) -> float:
        """All the m3 that leave the reservoirs in the own run."""
        return max(float(self.own.reservoirs[["supplied", "intake"]].to_numpy().sum()), self.own.delivered, 1.0)


def audit(schedule: Schedule, exported: str) -> Audit:
    operation, export = schedule.operation, InpText(exported)
    own = own_text(operation.inp, operation.horizon)
    pipe_pumps_to_tanks(export, export.names("TANKS"))
    tanks, pumps = list(schedule.scheduled.tank_level), list(schedule.scheduled.pump_flow)
    elements = Surveyed(list(schedule.scheduled.pressure), _consumers(own), tanks, operation.reservoirs, pumps)
    measured = Measured(operation.horizon.start, schedule.scheduled.tank_level.iloc[0].to_dict())
    runs = _Runs(schedule, survey(own, elements, measured), survey(export, elements))
    checks = _sources, _storage, _delivered, _tanks, _pressures, _suction, _idling, _starts, _peak, _export_strays
    findings = [finding for check in checks for finding in check(runs)]
    table = pd.DataFrame({"own_controls": _totals(runs.own), "schedule": _totals(runs.new)})
    return Audit(table, runs.own.reservoirs["supplied"], runs.new.reservoirs["supplied"], (*findings,), _dearer(runs))


def _consumers(text: InpText) -> list[str]:
    """A junction's categories of demand take the place of its own."""
    categories = text.names("DEMANDS")
    names = [row[0] for row in text.rows("JUNCTIONS") if row[0] not in categories and row[2:] and float(row[2]) > 0]
    return list(dict.fromkeys(names + [row[0] for row in text.rows("DEMANDS") if float(row[1]) > 0]))


def _totals(run: Survey) -> dict[str, float]:
    return {
        "supplied": run.reservoirs["supplied"].sum() + run.reservoirs["intake"].sum(),
        "intake": run.reservoirs["intake"].sum(),
        "delivered": run.delivered,
        "stored": run.tanks["stored"].sum(),
        "spilled": run.tanks["spilled"].sum(),
        "empty": run.tanks["empty"].sum(),
        "least": run.consumers["least"].min(),
        "greatest": run.consumers["greatest"].max(),
        "suction": run.pumps["suction"].min(),
        "idle": run.pumps["idle"].sum(),
        "starts": run.pumps["starts"].sum(),
        "peak_kw": run.peak_kw,
    }


def _sources(runs: _Runs) -> Iterator[str]:
    own, new = runs.own.reservoirs, runs.new.reservoirs
    own_share, new_share = (run["supplied"] / max(run["supplied"].sum(), _VOLUME * runs.supply) for run in (own, new))
    takes_more = (new_share > own_share + _SHARE) & (new["supplied"] > own["supplied"] + _VOLUME * runs.supply)
    for name in own.index[takes_more & (new["supplied"] > 0)]:
        yield (
            f"It takes {new.at[name, 'supplied']:z,.0f} m3 from reservoir {name}, where the own controls take "
            f"{own.at[name, 'supplied']:z,.0f}. If that water has a price or a limit, state it in water_price_per_m3 "
            "or source_limits."
        )
    for name in own.index[new["supplied"] < np.minimum(own["supplied"], 0) - _SHARE * runs.supply]:
        yield (
            f"It sends {new.at[name, 'intake']:,.0f} m3 into reservoir {name}, where the own controls send "
            f"{own.at[name, 'intake']:,.0f}. If that has no room for it, state source_limits."
        )


def _storage(runs: _Runs) -> Iterator[str]:
    """What an earlier plan has left owing counts too."""
    own, new, operation = runs.own.reservoirs, runs.new.reservoirs, runs.schedule.operation
    before = operation.water[: -operation.horizon.periods, :-1].sum(axis=0)
    less = new["supplied"] - own["supplied"] + np.nan_to_num(before - own["supplied_before"])
    for name in own.index[(own["intake"] > TAKES_IN * runs.supply) & (less > _VOLUME * runs.supply)]:
        yield (
            f"It leaves reservoir {name} with {less[name]:,.0f} m3 less than the own controls do, which send "
            f"{own.at[name, 'intake']:,.0f} m3 into it."
        )


def _delivered(runs: _Runs) -> Iterator[str]:
    own, new = runs.own.delivered, runs.new.delivered
    if new < (1 - _VOLUME) * own:
        yield f"It delivers {new:,.0f} m3 to consumers, where the own controls deliver {own:,.0f}."


def _tanks(runs: _Runs) -> Iterator[str]:
    own, new = runs.own.tanks, runs.new.tanks
    for name in own.index[new["spilled"] > own["spilled"] + _VOLUME * runs.supply]:
        spilled = new.at[name, "spilled"], own.at[name, "spilled"]
        yield "Tank {} spills {:,.0f} m3, against {:,.0f} under the own controls.".format(name, *spilled)
    for name in own.index[new["empty"] > own["empty"] + _SECONDS]:
        hours = new.at[name, "empty"] / 3600, own.at[name, "empty"] / 3600
        yield "Tank {} is EMPTY for {:.2f} h, against {:.2f} under the own controls.".format(name, *hours)


def _pressures(runs: _Runs) -> Iterator[str]:
    for end, sign, verb in (("least", -1, "falls"), ("greatest", 1, "rises")):
        own, new = runs.own.consumers[end], runs.new.consumers[end]
        moves = sign * (new - own)
        notable = moves[moves > np.maximum(_PRESSURE_M, _PRESSURE_SHARE * own.abs())]
        if len(notable):
            name, others = notable.idxmax(), len(notable) - 1
            reached = f"to {new[name]:.1f} m" if new[name] > CUT_OFF else "to nothing"
            likewise = f" It {verb} notably at {others:,} more." if others else ""
            yield f"Pressure at junction {name} {verb} {reached}, against {own[name]:.1f} m today.{likewise}"


def _suction(runs: _Runs) -> Iterator[str]:
    own, new = runs.own.pumps["suction"], runs.new.pumps["suction"]
    for name in own.index[(new < _SUCTION_M) & (new < own - _SUCTION_NOISE)]:
        today = f"it is {own[name]:.1f} m at least" if np.isfinite(own[name]) else "it does not run"
        yield f"The suction of pump {name} falls to {new[name]:.1f} m; under the own controls {today}."


def _idling(runs: _Runs) -> Iterator[str]:
    """A scheduled pump answers for all of it, and any other for what it adds."""
    own, new = runs.own.pumps["idle"], runs.new.pumps["idle"]
    allowed = own.where(~own.index.isin(runs.schedule.connected), 0) + _SECONDS
    if idle := [f"{name} ({new[name] / 3600:.2f} h)" for name in own.index[new > allowed]]:
        yield (
            f"Pump {listing(idle)} runs with no flow, as against a full tank. No time to stop it holds for every "
            "error and for its limits on switching: have it cut out on no flow, or set tank_margin above 0."
        )


def _starts(runs: _Runs) -> Iterator[str]:
    own, new = runs.own.pumps["starts"], runs.new.pumps["starts"]
    usual = np.maximum(own, _STARTS_A_DAY * runs.schedule.operation.horizon.days)
    if often := [f"{name} ({new[name]} against {own[name]})" for name in own.index[new > usual]]:
        yield f"Pump {listing(often)} starts more often than today. max_starts or start_cost limits that."


def _peak(runs: _Runs) -> Iterator[str]:
    """A peak that no demand charge has priced, or that has cost more than the bill says."""
    if runs.schedule.settings.tariff is not None:
        yield from _unpriced_peaks(runs)
        yield from _unbilled_peaks(runs)
        return
    own, new = runs.own.peak_kw, runs.new.peak_kw
    if new > (1 + PEAK_SHARE) * own and not runs.schedule.operation.tariff.demand_charge:
        yield (
            f"The pumps' peak power is {new:,.1f} kW, against {own:,.1f} today. If the bill has a demand charge, "
            "state it in demand_charge_per_kw."
        )


def _unpriced_peaks(runs: _Runs) -> Iterator[str]:
    """A tariff that has demand charges is taken to have them all."""
    for meter in meters_of(runs.schedule.settings, runs.schedule.consumers):
        own, new = ((_metered(runs, run).iloc[:-1] @ meter.consumers).max() for run in (runs.own, runs.new))
        if new > (1 + PEAK_SHARE) * own and not any(rate.kind == DEMAND for rate in meter.rates):
            yield (
                f"The peak power of {meter.site} is {new:,.1f} kW, against {own:,.1f} today. If the bill has a demand "
                "charge, add it to the tariff."
            )


def _unbilled_peaks(runs: _Runs) -> Iterator[str]:
    schedule = runs.schedule
    settings, horizon = schedule.settings, schedule.operation.horizon
    if any(how.power_law is not None for how in settings.pumps.values()):
        # EPANET's power is not that of the stated law.
        return
    kw = _metered(runs, runs.new)
    origin = origin_of(settings.date, horizon.clock, all_rates(settings))
    found = bill_of(settings, origin, kw.set_axis(kw.index + horizon.start)).table
    billed = schedule.bill.reindex(found.index)
    higher = (found["peak_kw"] > (1 + _BILLED_SHARE) * billed["peak_kw"]) & (found["cost"] > billed["cost"])
    for site, charge in found.index[higher]:
        yield (
            f"In EPANET's run of the exported file, the charge {charge!r} of {site} has a peak of "
            f"{found.at[(site, charge), 'peak_kw']:,.1f} kW, against {billed.at[(site, charge), 'peak_kw']:,.1f} in "
            "the bill."
        )


def _metered(runs: _Runs, run: Survey) -> pd.DataFrame:
    """EPANET knows nothing of the tanks' boosters."""
    return run.kw.reindex(columns=runs.schedule.consumers, fill_value=0.0)


def _export_strays(runs: _Runs) -> Iterator[str]:
    planned, operation = runs.schedule.scheduled.tank_level, runs.schedule.operation
    found = runs.new.levels.reindex(planned.index - operation.horizon.start, method="nearest").set_axis(planned.index)
    apart = (found - planned).abs()
    for name in planned.columns[apart.max() > BAND]:
        when = on_the_clock(apart[name].idxmax(), operation.clock_start, ends=True)
        yield f"In EPANET's run of the exported file, tank {name} is {apart[name].max():.2f} m off the plan at {when}."
    if runs.new.unbalanced > runs.own.unbalanced:
        yield f"EPANET does not balance the exported file at {runs.new.unbalanced} of its instants."


def _dearer(runs: _Runs) -> str:
    """A sentence on why today's controls are cheaper, if they are."""
    schedule, period = runs.schedule, runs.schedule.operation.horizon.period
    # A result of format 1 has no net cost.
    own, new = schedule.totals.loc["net_cost" if "net_cost" in schedule.totals.index else "cost"]
    if new <= own + max(_DEARER * abs(own), 0.005):
        return ""
    shortest, reasons = runs.own.pumps["shortest"][schedule.connected], []
    if shortest.min() < period:
        reasons.append(
            f"they switch pump {shortest.idxmin()} within {shortest.min() / 60:.0f} min, as for a small tank or "
            f"pressure vessel, which no plan on periods of {period / 60:g} min can follow (shorten period, or leave "
            "that pump on its controls)"
        )
    if schedule.reserve_cost > 0 or schedule.demand_sigma.any():
        reasons.append("the schedule keeps room for forecast errors")
    if limits := [*dict.fromkeys(f"{v.limit.words} {v.limit.element} {v.element}" for v in schedule.binding)]:
        reasons.append(f"the schedule is held back by {listing(limits, 3)}, which they may break")
    why = "; ".join(reasons) or "they may switch at any time, and the schedule only by whole periods"
    return f"Today's controls are cheaper, at {own:,.2f} against {new:,.2f} for the same final storage: {why}."
