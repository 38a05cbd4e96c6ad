"""The folder of --out: checked before the work, and written only when the work is done."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..io.atomic import draft_folder, write_atomically
from ..report.page import GENERATOR

REPORT = "report.html"


class Output:
    """A folder in which the command owns the files in `names`, and touches no others."""

    def __init__(self, folder: str, names: Iterable[str], inputs: Iterable[str]) -> None:
        self.folder, self._names = Path(os.path.abspath(os.path.expanduser(folder))), tuple(names)
        try:
            self._check([path for path in inputs if os.path.isfile(path)])
        except OSError as error:
            raise self._refusal(error) from None

    def _check(self, inputs: list[str]) -> None:
        nearest = next((path for path in (self.folder, *self.folder.parents) if os.path.lexists(path)), self.folder)
        if not nearest.is_dir():
            raise InputError(f"--out: {nearest} is not a folder; choose another.")
        with draft_folder(nearest) as trial:
            Path(trial, self.folder.relative_to(nearest)).mkdir(parents=True, exist_ok=True)
        present = [path for name in self._names if (path := self.folder / name).exists()]
        for path in present:
            if any(path.samefile(source) for source in inputs):
                raise InputError(f"--out: {path} is an input, and would be overwritten; choose another folder.")
            if not path.is_file() or not os.access(path, os.W_OK):
                raise InputError(f"--out: {path} cannot be replaced; move it, or choose another folder.")
        # A feeder may read tables of its own, by any name. Only an earlier run's files are known not to be inputs.
        if present and REPORT in self._names and not self._holds_report():
            raise InputError(
                f"--out: {present[0]} would be overwritten, and is not from an earlier run; choose another folder."
            )

    def _holds_report(self) -> bool:
        path = self.folder / REPORT
        return path.is_file() and GENERATOR.encode() in path.read_bytes()[:1000]

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Put all of `files` in place, and remove what an earlier run left of the other names."""
        try:
            with _uninterrupted():
                self.folder.mkdir(parents=True, exist_ok=True)
                with draft_folder(self.folder) as draft:
                    for name, content in files.items():
                        write_atomically(Path(draft, name), content)
                    for name in self._names:
                        if name in files:
                            os.replace(Path(draft, name), self.folder / name)
                        else:
                            (self.folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise self._refusal(error) from None

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"--out: cannot write in {self.folder}: {error.strerror or error}. Close any of its files that another "
            "program has open, or choose another folder."
        )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C comes too late once the files are being put in place: it would leave a mix of two runs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
