"""Who a process is, so that another can tell later whether it has ended."""

import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

Identity: TypeAlias = dict[str, Any]


def this_process() -> Identity:
    pid = os.getpid()
    own = {"host": socket.gethostname(), "pid": pid, "machine": _machine(), "born": _birth(pid)}
    return own | this_allocation()


def this_allocation() -> Identity:
    """Return the Slurm job, which keeps its number when requeued, and how often it has been."""
    if not (job := slurm_job()):
        return {}
    restarts = os.environ.get("SLURM_RESTART_COUNT", "")
    return {
        "cluster": os.environ.get("SLURM_CLUSTER_NAME", ""),
        "job": job,
        "restarts": int(restarts) if restarts.isdecimal() else 0,
    }


def slurm_job() -> str | None:
    """Return the name by which Slurm's commands know this job, and no other.

    One task of an array has the array's own number as SLURM_JOB_ID, which stands for all tasks.
    """
    array, task = (os.environ.get(f"SLURM_ARRAY_{part}_ID") for part in ("JOB", "TASK"))
    return f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID")


def is_earlier_allocation(other: Identity) -> bool:
    """Return whether `other` belongs to this Slurm job, but to before it was requeued."""
    own, restarts = this_allocation(), other.get("restarts")
    if not own or any(own[key] != other.get(key) for key in ("cluster", "job")):
        return False
    return isinstance(restarts, int) and restarts < own["restarts"]


def is_alive(other: Identity) -> bool | None:
    """Return whether a process still runs, or None if that cannot be seen from here."""
    pid, machine = other.get("pid"), _machine()
    if not machine or other.get("machine") != machine or not isinstance(pid, int):
        return None
    born = _birth(pid)
    return bool(born) and born == other.get("born")


def _machine() -> str:
    """Name the processes that this one can see: one user's, in one container, since one boot."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        if Path("/proc/self").readlink().name == str(os.getpid()):  # else /proc is the host's
            container = Path("/proc/self/ns/pid").readlink()
            return f"{socket.gethostname()} {boot} {container} {os.getuid()}"
    return ""


def _birth(pid: int) -> str:
    """Return when a living process began, which tells it from a later one with its number."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return ""
    state, start = fields[0], fields[19]
    return "" if state in "ZX" else start
