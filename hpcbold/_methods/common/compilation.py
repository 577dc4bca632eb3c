"""Compiling a chain's kernel once, for all the processes that share a cache."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from hpcbold._methods.common.kernels.cache import cache_directory
from hpcbold._observables.estimator import new_schema
from hpcbold._observables.layout import Layout
from hpcbold._storage.lock import Busy, Lock
from hpcbold._types import Tree


def compile_once(setup: Tree, call_kernel: Callable[[], None], log: Callable[[str], None]) -> None:
    """Put a kernel into the cache unless it is there, or wait while another process does.

    The variants of one method share numba's index of files, which two writers would mix up.
    """
    marker = _marker(setup)
    if not marker.exists():
        log(f"compiling the kernel of {setup['expansion']}, once; this takes up to a minute")
    while not marker.exists():
        with ExitStack() as stack:
            try:
                stack.enter_context(Lock(cache_directory() / f"{setup['method']}.lock"))
            except Busy:
                continue  # each refusal has taken a second or two
            except OSError:
                pass  # a cache that cannot hold a lock holds no kernel either
            if not marker.exists():
                call_kernel()
                with suppress(OSError):
                    marker.touch()
            return


def _marker(setup: Tree) -> Path:
    """Return the file that says that numba's cache holds this kernel for this installation."""
    import numba

    layout = Layout.from_tree(setup["estimator"]["layout"])
    is_scalar = layout.packed_size == 1 << len(layout.group_of)
    variant = setup["method"], is_scalar, layout.is_complex, list(new_schema(layout, ()).shapes)
    source = Path(numba.__file__), Path(__file__), Path(__file__).stat().st_mtime
    key = repr((variant, source))
    return cache_directory() / f"compiled-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
