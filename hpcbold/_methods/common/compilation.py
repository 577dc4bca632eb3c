"""Compiling a chain's kernel, or loading it from the cache."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from hpcbold._methods.common.kernels.cache import cache_directory
from hpcbold._storage.lock import Busy, Lock
from hpcbold._types import Tree


def kernels_cached(setup: Tree) -> bool:
    return _marker(setup).exists()


def compile_kernels(setup: Tree, log: Callable[[str], None]) -> None:
    """Put a kernel into the cache, or wait while another process does.

    The variants of one chain share numba's index of files, which two writers would mix up.
    """
    from hpcbold._methods.common.chain import Chain

    log(f"compiling the kernel of {setup['expansion']}, once; this takes up to a minute")
    chain = "segments" if setup["sampling"]["segments"] else "lines"
    while not kernels_cached(setup):
        with ExitStack() as stack:
            try:
                stack.enter_context(Lock(cache_directory() / f"{chain}.lock"))
            except Busy:
                continue  # each refusal has taken a second or two
            except OSError:
                pass  # a cache that cannot hold a lock holds no kernel either
            if not kernels_cached(setup):
                Chain(setup, np.random.SeedSequence(0), None).advance(0)
                with suppress(OSError):
                    _marker(setup).touch()
            return


def _marker(setup: Tree) -> Path:
    """Return the file that says that numba's cache holds this kernel for this installation."""
    import numba

    layout = setup["estimator"]["layout"]
    is_scalar = layout["packed_size"] == 1 << len(layout["group_of"])
    variant = int(setup["sampling"]["segments"]), bool(is_scalar), int(layout["is_complex"])
    source = Path(numba.__file__), Path(__file__), Path(__file__).stat().st_mtime
    key = repr((variant, source))
    return cache_directory() / f"compiled-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
