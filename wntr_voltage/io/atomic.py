"""Writing a file so that no reader ever sees half of it, and the folders that keep finished work in such files."""

import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError


def write_atomically(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write `data` (text as UTF-8) to `path`. If that fails, what was there stays as it was."""
    content = data.encode() if isinstance(data, str) else data
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(content)  # A pipe or a device cannot be replaced, and a folder raises.
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. "
            "Choose a file that you may write, in a folder that exists."
        ) from error


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder in `parent`, removed afterwards. Raises OSError at once if `parent` cannot be written.

    On Windows `tempfile` would retry for hours where access is denied, and files moved out of its folders stay
    readable by their owner alone.
    """
    folder = parent / f".{uuid.uuid4().hex}.tmp"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def store_folder(folder: str | os.PathLike[str], kept: str) -> Path:
    """The folder, made if need be, once it is known to take files. `kept` names its content in the refusal."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        with draft_folder(path):
            pass
    except OSError as error:
        raise InputError(f"Cannot keep {kept} in {path}: {error.strerror or error}. Choose another folder.") from None
    return path


def content_key(content: object, plain: Callable[[Any], Any]) -> str:
    """A name for a stored file, from all that decides it. `plain` converts what JSON does not know."""
    return hashlib.sha256(json.dumps(content, default=plain).encode()).hexdigest()[:32]


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is read-only")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
