"""What validation found."""

import textwrap
from dataclasses import dataclass

import pandas as pd

from .validation.margin import Margin


@dataclass(frozen=True, repr=False)
class Validation:
    """The outcome of `Result.validate`.

    Attributes
    ----------
    passed
        Whether every limit held in every case. For a Lin3DistFlow solve, voltages count in that linear model.
    passed_in_ac
        The same, and the voltages also held in the AC power flow.
    margins
        A row for each kind of limit: its worst margin (negative if broken), unit, element, time, case, the
        tolerance, and whether it passed.
    samples, seed
        As given.
    warnings
        What the verdict does not cover, and must be read with it.
    """

    _margins: tuple[Margin, ...]
    samples: int
    seed: int
    warnings: tuple[str, ...] = ()
    _clock_start: int = 0

    @property
    def passed(self) -> bool:
        return all(margin.passed for margin in self._margins if not margin.advisory)

    @property
    def passed_in_ac(self) -> bool:
        return all(margin.passed for margin in self._margins)

    @property
    def margins(self) -> pd.DataFrame:
        rows = {m.kind: (m.value, m.unit, m.element, m.time, m.case, m.tolerance, m.passed) for m in self._margins}
        columns = ["margin", "unit", "element", "time", "case", "tolerance", "passed"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("kind")

    def summary(self) -> str:
        """The verdict, and the worst margin of each kind with where and when it occurred."""
        verdict = "passed" if self.passed else "FAILED"
        lines = [f"Validation {verdict}: the schedule, both extremes, the worst corners and {self.samples} samples."]
        if self.passed and not self.passed_in_ac:
            lines.append("It holds in the linear voltage model only: in AC a voltage limit is BROKEN.")
        lines += [textwrap.fill(f"WARNING: {warning}", 100, subsequent_indent="  ") for warning in self.warnings]
        lines += [
            f"  {'ok  ' if margin.passed else 'FAIL'} {margin.describe(self._clock_start)}" for margin in self._margins
        ]
        return "\n".join(lines)

    def __bool__(self) -> bool:
        return self.passed

    def _repr_html_(self) -> str:
        from .report.page import validation_view

        return validation_view(self, self._clock_start)

    def __repr__(self) -> str:
        return self.summary()
