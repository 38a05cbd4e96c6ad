"""A private OpenDSS instance that runs a flattened script in a temporary folder."""

import re
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSS, DSSException
from dss_python_backend import ffi, lib
from numpy.typing import NDArray

from wntr_voltage.arrays import Floats
from wntr_voltage.errors import InputError

from .script import Script

_CONTROLS_DID_NOT_SETTLE = 485
_KEEP_ADMITTANCE = 2

# Instances are never freed in full, so they are used again. Taking from and adding to a list are atomic.
_idle: list[Any] = []


@cache
def vocabulary() -> tuple[tuple[str, ...], tuple[str, ...]]:
    """OpenDSS's commands and options, in the order in which it matches abbreviations."""
    session = Session()
    try:
        executive = session.dss.Executive
        return (
            tuple(executive.Command(k + 1) for k in range(executive.NumCommands)),
            tuple(executive.Option(k + 1) for k in range(executive.NumOptions)),
        )
    finally:
        session.close()


class Session:
    """One OpenDSS instance, borrowed until `close`."""

    def __init__(self) -> None:
        # These switches are shared by all instances in the process.
        DSS.AllowChangeDir = False
        DSS.AllowEditor = False
        DSS.AllowDOScmd = False
        try:
            self.dss = _idle.pop()
        except IndexError:
            self.dss = DSS.NewContext()
        self.dss.AllowForms = False
        self.circuit = self.dss.ActiveCircuit
        self._solution = self.circuit.Solution
        self._folder = tempfile.TemporaryDirectory(prefix="wntr-voltage-", ignore_cleanup_errors=True)
        self._batches: list[Any] = []

    def run(self, script: Script) -> None:
        """Build the circuit afresh."""
        self._clear()
        folder = Path(self._folder.name)
        for name, content in script.files.items():
            (folder / name).write_bytes(content)
        self.dss.DataPath = str(folder)
        # A script's own Solve may stop short of settling, which aborts a Redirect; so each Solve runs by itself.
        solves = [k for k, command in enumerate(script.commands) if command == "solve"]
        for first, end in zip([0, *(k + 1 for k in solves)], [*solves, len(script.commands)]):
            (folder / "part.dss").write_text("\n".join(script.commands[first:end]) + "\n", encoding="utf-8")
            try:
                self.command(f'redirect "{folder / "part.dss"}"')
            except DSSException as error:
                line = re.search(r'part\.dss", line: (\d+)', str(error))
                raise _refusal(error, script.origins[first + int(line[1]) - 1] if line else None) from None
            if end < len(script.commands):
                try:
                    self.command("solve")
                except DSSException as error:
                    if error.args[0] != _CONTROLS_DID_NOT_SETTLE:
                        raise _refusal(error, script.origins[end]) from None

    def command(self, text: str) -> None:
        for line in text.splitlines():
            self.dss.Text.Command = line

    def solve(self, advance: bool = True) -> bool:
        """Run the power flow, and tell whether it converged. Without `advance`, a time series keeps its instant."""
        try:
            self._solution.Solve() if advance else self._solution.SolveSnap()
        except DSSException:
            return False
        return self._solution.Converged

    def voltages(self, nodes: int) -> NDArray[np.complex128]:
        """A view of OpenDSS's own node voltages, good until its next solve."""
        return _view(self.dss.YMatrix.GetVPointer(), nodes)

    def injections(self, nodes: int) -> NDArray[np.complex128]:
        """The currents that loads and generators inject at the present voltages, beyond their share of Y."""
        matrix = self.dss.YMatrix
        matrix.LoadsNeedUpdating = True
        matrix.ZeroInjCurr()
        matrix.GetPCInjCurr()
        return _view(matrix.GetIPointer(), nodes).copy()

    def batch(self, kind: str, indices: Sequence[int]) -> Any:
        """A handle on the elements of one class with the given indices, good until the next `run`."""
        pointer, count = ffi.new("void***"), ffi.new("int32_t[4]")
        context = self.dss._api_util.ctx
        lib.Batch_CreateByIndexS(context, pointer, count, kind.encode(), ffi.new("int32_t[]", indices), len(indices))
        self._batches.append(pointer[0])
        return pointer[0]

    def assign(self, batch: Any, name: bytes, values: Floats, rebuild: bool) -> None:
        """Set one property of a whole batch. Without `rebuild`, loads leave the factorised Y as it is."""
        flags = 0 if rebuild else _KEEP_ADMITTANCE
        lib.Batch_SetFloat64ArrayS(batch, len(values), name, ffi.from_buffer("double[]", values), flags)

    def close(self) -> None:
        if self.dss is not None:
            self._clear()
            self._folder.cleanup()
            _idle.append(self.dss)
            self.dss = None

    def _clear(self) -> None:
        while self._batches:
            lib.Batch_Dispose(self._batches.pop())
        if self.dss.NumCircuits:
            self.command("set earthmodel=deri seasonrating=no")
        self.command("clear")
        self.command("set defaultbasefrequency=60")


def _view(pointer: Any, nodes: int) -> NDArray[np.complex128]:
    return np.frombuffer(ffi.buffer(pointer, 16 * (nodes + 1)), dtype=np.complex128)[1:]


def _refusal(error: DSSException, origin: tuple[str, int] | None) -> InputError:
    message = " ".join(re.sub(r'\[file: ".*?", line: \d+\]', "", str(error.args[-1])).split())
    where = f"{origin[0]}, line {origin[1]}" if origin else "the feeder"
    return InputError(f"OpenDSS refuses {where}: {message[:400]}")
