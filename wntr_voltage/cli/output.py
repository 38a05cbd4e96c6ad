"""The plan in the folder of --out: which one is there, and how it is withdrawn."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

from ..errors import InputError
from ..io.atomic import write_atomically
from ..report import wording
from ..report.page import GENERATOR
from ..saved import decode
from .console import tell
from .folder import OutputFolder

REPORT, RESULT, NO_PLAN = "report.html", "result.json", "NO_PLAN.txt"
# The folder inside it to which a plan is moved when it no longer holds.
EARLIER = "earlier"
NONE_FOR = "There is NO PLAN for"


def result_file(path: str) -> str:
    """A saved result is named by its file, or by the folder that holds it."""
    return os.path.join(path, RESULT) if os.path.isdir(path) else path


class Output(OutputFolder):
    """One that may hold a report, a plan, or the notice that there is none."""

    def _check(self) -> None:
        super()._check()
        present = self._present()
        # A feeder may read tables of its own, by any name. Only an earlier run's files are known not to be inputs.
        if present and REPORT in self._names and not self._is_ours():
            raise InputError(
                f"--out: {present[0]} would be overwritten, and is not from an earlier run; choose another folder."
            )

    def _is_ours(self) -> bool:
        marks = {self.folder / REPORT: GENERATOR, self.folder / NO_PLAN: NONE_FOR}
        return any(path.is_file() and mark.encode() in path.read_bytes()[:1000] for path, mark in marks.items())

    def withdraw(self, notice: str) -> None:
        """Leave the `notice` in place of any plan, which is moved to the folder `EARLIER`."""
        earlier, has_plan = self.folder / EARLIER, (self.folder / RESULT).exists()
        if has_plan or (earlier / RESULT).exists():
            notice += f"\nThe last plan that was made is in the folder '{EARLIER}'. It is NOT for this day."
        try:
            with self._uninterrupted():
                self.folder.mkdir(parents=True, exist_ok=True)
                write_atomically(self.folder / NO_PLAN, f"{notice}\n")
                for path in (self.folder / name for name in self._names if name != NO_PLAN):
                    if has_plan and path.exists():
                        earlier.mkdir(exist_ok=True)
                        os.replace(path, earlier / path.name)
                    else:
                        path.unlink(missing_ok=True)
        except OSError as error:
            raise self._refusal(error) from None

    def discard_earlier(self) -> None:
        """Once a new plan has taken its place."""
        with suppress(OSError):
            for name in self._names:
                (self.folder / EARLIER / name).unlink(missing_ok=True)
            (self.folder / EARLIER).rmdir()

    def which_plan(self) -> str:
        """A sentence on the plan that is in the folder now."""
        try:
            span = wording.span(decode(self.folder / RESULT))
        except InputError:
            return f"{self.folder} holds no plan."
        if self._is_written:
            return f"{self.folder} holds the new plan, whole: {span}."
        made = datetime.fromtimestamp((self.folder / RESULT).stat().st_mtime)
        return f"{self.folder} holds no new plan, but still the earlier one, made {made:%Y-%m-%d %H:%M}: {span}."

    @contextmanager
    def told_if_interrupted(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            if (self.folder / RESULT).exists():
                tell(self.which_plan())
            raise

    def _interrupted_too_late(self) -> None:
        if RESULT in self._names:
            tell(f"Ctrl-C came too late to stop the writing. {self.which_plan()}")
