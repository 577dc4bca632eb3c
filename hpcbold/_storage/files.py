"""Our HDF5 files: each says what kind it is, in which format, and which version wrote it."""

import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from hpcbold._errors import InputError
from hpcbold._storage.atomic import replacing
from hpcbold._storage.trees import LIBVER, read_tree, write_tree
from hpcbold._types import Tree
from hpcbold._version import VERSION

#: `analysis._upgrade` reads the earlier ones.
FORMAT = 2

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Damaged(InputError):
    """A file that cannot be read as what it should be."""


@contextmanager
def creating(
    path: Path, kind: str, *, checksums: bool = False, before: Callable[[], None] = lambda: None
) -> Iterator[h5py.File]:
    """Yield a new file with its header, which takes the place of `path` once it is whole."""
    with replacing(path, before) as raw, h5py.File(raw, "w", libver=LIBVER) as file:
        write_tree(file, {"kind": kind, "format": FORMAT, "version": VERSION}, checksums=checksums)
        yield file


def write_file(path: Path, kind: str, tree: Tree) -> None:
    """Write a tree as a file of this kind."""
    with creating(path, kind) as file:
        write_tree(file, tree)


@contextmanager
def opened(path: Path, *kinds: str) -> Iterator[h5py.File]:
    """Yield one of our files, of any of `kinds` if some are given. What fails is an InputError."""
    if not _is_hdf5(path):
        state = "is not an HDF5 file" if path.stat().st_size else "is empty"
        raise Damaged(f"{path} {state}")
    try:
        # Our files never change in place, and HDF5's locks fail on some cluster file systems.
        # Opened by its name, a file would also clash with the user's own h5py handle on it.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            _check_header(path, read_tree(file, skip=tuple(file)), kinds)
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, OverflowError) as error:
        raise Damaged(f"{path} is damaged ({error})") from None


def read_file(path: Path, *kinds: str) -> Tree:
    """Return all of a file, with `kind`, `format` and `version`."""
    with opened(path, *kinds) as file:
        return read_tree(file)


def file_kind(path: Path) -> str | None:
    """Return the kind of one of our files, or None for a file that is not HDF5."""
    if not _is_hdf5(path):
        return None
    with opened(path) as file:
        return str(read_tree(file, skip=tuple(file))["kind"])


def check_replaceable(path: Path, key: str, kind: str) -> None:
    """Refuse an output that would take the place of a whole file of another kind."""
    try:
        if not path.exists() or not path.stat().st_size or file_kind(path) == kind:
            return
    except Damaged:
        return
    except InputError:  # another program's, or a later version's
        pass
    raise InputError(
        f"{key} is {path}, which exists and is no {kind} file of this hpcbold: move it away, or "
        "choose another name"
    )


def _is_hdf5(path: Path) -> bool:
    try:
        mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # opening a pipe would wait for ever
            what = "a pipe" if stat.S_ISFIFO(mode) else "a device or a socket"
            raise InputError(f"cannot read {path}: it is {what}; give a regular file")
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _check_header(path: Path, header: Tree, kinds: tuple[str, ...]) -> None:
    kind, number = header.get("kind"), header.get("format")
    if not isinstance(kind, str) or not isinstance(number, int):
        raise InputError(f"{path} is an HDF5 file, but not one that hpcbold wrote")
    if number > FORMAT:
        raise InputError(
            f"{path} has format {number}, from hpcbold {header.get('version')}, but this hpcbold "
            f"{VERSION} reads format {FORMAT}: upgrade it"
        )
    if kinds and kind not in kinds:
        raise InputError(f"{path} is a {kind} file, but a {' or a '.join(kinds)} is needed")
