"""The folder of --out: checked before the work, and written only when the work is done."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from ..errors import InputError
from ..io.atomic import draft_folder, write_atomically
from ..report import wording
from ..report.page import GENERATOR
from ..saved import decode
from .console import tell

REPORT, RESULT, NO_PLAN = "report.html", "result.json", "NO_PLAN.txt"
# The folder inside it to which a plan is moved when it no longer holds.
EARLIER = "earlier"
NONE_FOR = "There is NO PLAN for"


class Output:
    """A folder in which the command owns the files in `names`, and touches no others."""

    def __init__(self, folder: str, names: Iterable[str], inputs: Iterable[str]) -> None:
        self.folder, self._names = Path(os.path.abspath(os.path.expanduser(folder))), tuple(names)
        self._is_written = False
        try:
            self._refuse_inputs(inputs)
            self._check()
        except OSError as error:
            raise self._refusal(error) from None

    def _refuse_inputs(self, inputs: Iterable[str]) -> None:
        sources = [path for path in inputs if os.path.isfile(path)]
        for path in (self.folder / name for name in self._names):
            if path.exists() and any(path.samefile(source) for source in sources):
                raise InputError(f"--out: {path} is an input, and would be overwritten; choose another folder.")

    def _check(self) -> None:
        nearest = next((path for path in (self.folder, *self.folder.parents) if os.path.lexists(path)), self.folder)
        if not nearest.is_dir():
            raise InputError(f"--out: {nearest} is not a folder; choose another.")
        with draft_folder(nearest) as trial:
            Path(trial, self.folder.relative_to(nearest)).mkdir(parents=True, exist_ok=True)
        present = [path for name in self._names if (path := self.folder / name).exists()]
        for path in present:
            if not path.is_file() or not os.access(path, os.W_OK):
                raise InputError(f"--out: {path} cannot be replaced; move it, or choose another folder.")
        # A feeder may read tables of its own, by any name. Only an earlier run's files are known not to be inputs.
        if present and REPORT in self._names and not self._is_ours():
            raise InputError(
                f"--out: {present[0]} would be overwritten, and is not from an earlier run; choose another folder."
            )

    def _is_ours(self) -> bool:
        marks = {self.folder / REPORT: GENERATOR, self.folder / NO_PLAN: NONE_FOR}
        return any(path.is_file() and mark.encode() in path.read_bytes()[:1000] for path, mark in marks.items())

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Put all of `files` in place, and remove what an earlier run left of the other names."""
        try:
            with self._uninterrupted():
                self.folder.mkdir(parents=True, exist_ok=True)
                with draft_folder(self.folder) as draft:
                    for name, content in files.items():
                        write_atomically(Path(draft, name), content)
                    for name in self._names:
                        if name in files:
                            os.replace(Path(draft, name), self.folder / name)
                        else:
                            (self.folder / name).unlink(missing_ok=True)
                self._is_written = True
        except OSError as error:
            raise self._refusal(error) from None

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

    @contextmanager
    def _uninterrupted(self) -> Iterator[None]:
        """Ctrl-C comes too late once the files are being put in place: it would leave a mix of two runs."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        pressed = []
        handler = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
        if pressed and RESULT in self._names:
            tell(f"Ctrl-C came too late to stop the writing. {self.which_plan()}")

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"--out: cannot write in {self.folder}: {error.strerror or error}. Close any of its files that another "
            "program has open, or choose another folder."
        )
