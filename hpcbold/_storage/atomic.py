"""Files that are whole or absent."""

import io
import os
import re
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcbold._errors import InputError

#: A temporary file that has not grown for this many seconds was left by a killed writer.
_ABANDONED = 3600.0


class _PatientFile(io.FileIO):
    """A file that keeps its first write error for later: HDF5 cannot close a file after one."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        whole = memoryview(data).cast("B")
        rest = whole
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def beside(path: Path, suffix: str) -> Path:
    """Return the name of a companion of the file that `path` leads to."""
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    return target.with_name(target.name + suffix)


def check_writable(path: Path, key: str) -> None:
    """Make the folder of an output, and refuse one that could not be written later."""
    try:
        target = beside(path, "") if path.name else path
        if os.path.lexists(target) and not target.is_file():
            what = "a folder" if target.is_dir() else "no regular file"
            raise InputError(f"{key} is {path}, which is {what}: name a file")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=target.parent, buffering=0) as probe:
            probe.write(b"\0")
        beside(path, ".previous").exists()  # raises if the longest companion's name is too long
    except OSError as error:
        blocked = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file stands where a folder is needed" if blocked else error.strerror
        raise InputError(
            f"{key} is {path}, which cannot be written ({cause}): choose another folder"
        ) from None


@contextmanager
def replacing(path: Path, before: Callable[[], None] = lambda: None) -> Iterator[io.FileIO]:
    """Yield a binary file that takes the place of `path` once it is whole and on the disk.

    `before` is called between the two. After any failure, `path` is as it was. Each writer has a
    temporary file of its own, so of two at once the later one wins, whole.
    """
    remove_temporaries(path, _ABANDONED)
    try:
        file = _new_temporary(path)
        temporary = Path(str(file.name))
        try:
            with file:
                try:
                    yield file
                finally:
                    if file.failure:
                        raise file.failure
                os.fsync(file.fileno())
            before()
            temporary.replace(beside(path, ""))  # once closed: CIFS renames no open file
        except BaseException:
            with suppress(OSError):
                temporary.unlink()
            raise
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    with suppress(OSError):  # not every file system can flush a folder
        folder = os.open(temporary.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def is_temporary(name: str, of: Path) -> bool:
    """Return whether `name` is that of a temporary file for the path `of`."""
    return bool(re.fullmatch(re.escape(beside(of, "").name) + r"(\.[0-9a-f]{4})?\.tmp", name))


def remove_temporaries(path: Path, age: float | None = None) -> None:
    """Remove what killed writers of `path` left: all, or what is older than `age` seconds."""
    target = beside(path, "")
    with suppress(OSError):
        for other in target.parent.glob("*.tmp"):
            if is_temporary(other.name, target) and (
                age is None or time.time() - other.stat().st_mtime > age
            ):
                other.unlink()


def _new_temporary(path: Path) -> _PatientFile:
    while True:
        with suppress(FileExistsError):
            return _PatientFile(beside(path, f".{secrets.token_hex(2)}.tmp"), "x+")
