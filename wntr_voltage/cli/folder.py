"""The folder of --out: checked before the work, and written only when the work is done."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..io.atomic import draft_folder, write_atomically


class OutputFolder:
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
        for path in self._present():
            if not path.is_file() or not os.access(path, os.W_OK):
                raise InputError(f"--out: {path} cannot be replaced; move it, or choose another folder.")

    def _present(self) -> list[Path]:
        return [path for name in self._names if (path := self.folder / name).exists()]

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
        if pressed:
            self._interrupted_too_late()

    def _interrupted_too_late(self) -> None:
        """The files are in place."""

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"--out: cannot write in {self.folder}: {error.strerror or error}. Close any of its files that another "
            "program has open, or choose another folder."
        )
