"""What started this process: mpiexec, srun or nothing, and whether mpi4py can work with it."""

import os
import re
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from hpcbold._errors import InputError

#: Where launchers say how many ranks they started, and which this is. mpiexec inside a Slurm job
#: passes Slurm's variables on, so those come last.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMI_ID",
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
_PROGRAMS = ("mpiexec", "mpirun", "hydra_pmi_proxy", "orterun", "prterun")

#: Variables that only Open MPI's launcher sets, and only that of the MPICH family.
_MARKS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")


def launcher_rank() -> int:
    """Return this process's rank as its launcher counts, which is known without MPI."""
    return _first_number(*_RANKS, "SLURM_PROCID") or 0


def world() -> Any:
    """Return MPI's world communicator, or None if this process was started alone."""
    size = _first_number(*_SIZES)
    if size == 1 or (size is None and _first_number(*_RANKS) is None) or _in_srun_shell():
        return None
    started = f"{size} ranks were started" if size else "several ranks were started"
    MPI = _library(started)
    library = MPI.get_vendor()[0]
    mismatch = InputError(
        f"{started}, but by the launcher of another MPI than mpi4py's, which is {library}, so "
        "each would run alone as rank 0: use that MPI's own mpiexec, give srun the --mpi option "
        "that it needs, or point MPI4PY_LIBMPI at the libmpi.so of this launcher"
    )
    if not MPI.Is_initialized():
        # Open MPI and the MPICH family can crash as they start under each other's launcher.
        own, other = _MARKS if library == "Open MPI" else reversed(_MARKS)
        if other in os.environ and own not in os.environ:
            raise mismatch
        with warnings.catch_warnings(action="ignore"):  # mpi4py's own hint at a mismatch
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        MPI.COMM_WORLD.Barrier()
        _unlink_shared_memory()
    if MPI.COMM_WORLD.Get_size() == 1 and (size or launcher_rank()):
        raise mismatch
    return MPI.COMM_WORLD


def finalize() -> None:
    """End MPI, if it was started."""
    MPI = sys.modules.get("mpi4py.MPI")
    if MPI and MPI.Is_initialized() and not MPI.Is_finalized():
        MPI.Finalize()


def on_terminal() -> bool:
    """Return whether standard error reaches a terminal, directly or through a local mpiexec."""
    if sys.stderr.isatty():
        return True
    try:
        if not stat.S_ISFIFO(os.fstat(sys.stderr.fileno()).st_mode):
            return False
    except OSError:
        return False
    launchers = list(takewhile(lambda one: _name(one).startswith(_PROGRAMS), _ancestors()))
    return bool(launchers) and _is_terminal(launchers[-1], 2)


def _unlink_shared_memory() -> None:
    """Let MPICH's shared memory end with the ranks, all of which must have mapped it by now.

    MPICH 5 names it after the Slurm job and step, and removes it only at an orderly end. A job
    that was killed and requeued has the same name, and would fail to start on finding it.
    """
    with suppress(OSError):
        maps = Path("/proc/self/maps").read_text(errors="replace")
        for name in set(re.findall(r"/dev/shm/mpich_shm_\w+$", maps, re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


def _in_srun_shell() -> bool:
    """Return whether this command was typed at the prompt of `srun -n N --pty bash`.

    It then inherits the variables of a step of N tasks, though no other task runs it. Those of
    `srun --pty hpcbold`, or of an srun typed at that prompt, are the same, but no prompt stands
    between such a rank and Slurm's daemon.
    """
    if "SLURM_PTY_PORT" not in os.environ or launcher_rank() or os.environ.keys() & set(_MARKS):
        return False
    for process in (Path("/proc/self"), *_ancestors()):
        if _name(process).startswith(("slurmstepd", *_PROGRAMS)):
            return False
        if _has_prompt(process):
            return True
    # Detached from its shell, or in a container that hides it.
    return _first_number(*_RANKS) is None and _first_number("SLURM_TASK_PID") != os.getpid()


def _ancestors() -> Iterator[Path]:
    """Yield the folders in /proc of the parent, of its parent, and so on."""
    number = os.getppid()
    with suppress(OSError):
        while number:
            yield (process := Path(f"/proc/{number}"))
            number = int((process / "stat").read_bytes().rpartition(b")")[2].split()[1])


def _name(process: Path) -> str:
    with suppress(OSError):
        return (process / "comm").read_text(errors="replace")
    return ""


def _is_terminal(process: Path, descriptor: int) -> bool:
    with suppress(OSError):
        return str((process / f"fd/{descriptor}").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    return False


def _has_prompt(process: Path) -> bool:
    """Return whether a process takes its commands from a terminal, and not from a script."""
    with suppress(OSError):
        words = (process / "cmdline").read_bytes().split(b"\0")[1:-1]
        has_no_script = all(word.startswith(b"-") for word in words)
        return has_no_script and _is_terminal(process, 0)
    return False


def _library(started: str) -> Any:
    """Return mpi4py's MPI module. Importing it here does not start MPI."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            f"{started}, but mpi4py finds no MPI library: load the site's MPI module, point "
            "MPI4PY_LIBMPI at its libmpi.so, or install hpcbold[mpich] and use its mpiexec"
        ) from None
    return MPI


def _first_number(*names: str) -> int | None:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdecimal()), None)
