"""Where compiled kernels are kept."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from hpcbold._model import fock
from hpcbold._numerics import graded
from hpcbold._observables import layout


@cache
def cache_directory() -> Path:
    """Return a writable folder that belongs to these kernel sources, this Python and this CPU.

    Numba notices a change only in the file that defines a function, not in those that it calls,
    so the name holds a hash of all of them, and of the constants that they import.

    Numba numbers the files in a folder as they come. Two kinds of node that compiled into one
    folder at once could take the same number, and one would then run the other's instructions.
    """
    constants: tuple[object, ...] = fock.ANNIHILATE, fock.CREATE, fock.COMMUTATOR, graded.TERMS
    constants += tuple(value for name, value in vars(layout).items() if name.isupper())
    digest = hashlib.sha256(repr((sys.version, constants, _target())).encode())
    for source in sorted(Path(__file__).parents[2].glob("*/kernels/*.py")):
        digest.update(source.read_bytes())
    for root in _roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return Path(tempfile.mkdtemp(prefix="hpcbold-"))


def _target() -> tuple[object, ...]:
    """Return all that decides which instructions the compiler writes."""
    import numba
    from llvmlite import binding

    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every platform
        features = binding.get_host_cpu_features().flatten()
    host = binding.get_process_triple(), binding.get_host_cpu_name(), features
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX
    return numba.__version__, host, chosen


def _roots() -> list[Path]:
    roots = [Path(os.environ[n]) for n in ("HPCBOLD_CACHE", "NUMBA_CACHE_DIR") if os.environ.get(n)]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if home.is_absolute():
        roots.append(home / "hpcbold")
    # Compiled code is run as it is found, so a shared /tmp is used only through a private folder.
    private = Path(tempfile.gettempdir()) / f"hpcbold-{os.getuid()}"
    try:
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return roots
    return (
        [*roots, private] if status.st_uid == os.getuid() and not status.st_mode & 0o22 else roots
    )
