"""One timed run of hpcbold or of ALPS, in a process and a folder of its own."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

import hpcbold
from analysis.bench.cases import HERE, write_job
from analysis.bench.cost import N_TAU, Classes, class_averages, window_averages
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._types import Tree

#: The sweeps that ALPS discards.
THERMALIZATION = 200

_RUN = ("run", "job.toml", "--fresh")
_ONE_CORE = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: Without its cache of bytecode, Python would compile every module at every start.
_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}

_ALPS = """
import json, sys, time
from pyalps.cthyb_segment_compat import solve
start = time.process_time()
solve(json.loads(sys.argv[1]))
with open("sampling", "w") as file:
    print(time.process_time() - start, file=file)
"""


class RunFailed(RuntimeError):
    """A solver ended with an error."""


@dataclass(frozen=True)
class Timing:
    cpu: float  # user plus system seconds of the whole process
    wall: float
    log: str

    @property
    def compiled(self) -> bool:
        return "compiling" in self.log.lower()


def timed_python(
    arguments: list[str], folder: Path, python: str = sys.executable, /, **environment: str
) -> Timing:
    """Run Python on one core, and wait for it."""
    start = time.monotonic()
    with subprocess.Popen(
        [python, *arguments],
        cwd=folder,
        env=os.environ | _ONE_CORE | _BYTECODE | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        assert process.stdout
        log = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RunFailed(f"exit status {process.returncode}: {log[-600:].strip()}")
    return Timing(usage.ru_utime + usage.ru_stime, time.monotonic() - start, log)


def probed_launch(folder: Path, **environment: str) -> tuple[Timing, float, float]:
    """Run the folder's job. Add the seconds to its first step, and its peak memory in MB."""
    command, start = ["-P", str(HERE / "probe.py"), *_RUN], time.time()
    timing, note = timed_python(command, folder, **environment), folder / "first-step"
    # A warm-up can be too short for the probe to see.
    first_step = float(note.read_text()) - start if note.exists() else float("nan")
    note.unlink(missing_ok=True)
    return timing, first_step, float((folder / "peak-kB").read_text()) * 1024 / 1e6


def timed_ours(job: Tree, folder: Path, *, probed: bool = False) -> tuple[Timing, Tree]:
    """Run `hpcbold run`. A run that had to compile is repeated, now with a warm cache.

    If `probed`, start-up and memory are noted too.
    """
    noted: Tree = {}
    write_job(folder / "job.toml", job)
    for _ in range(3):
        if probed:
            timing, noted["first_step"], noted["megabytes"] = probed_launch(folder)
        else:
            timing = timed_python(["-m", "hpcbold", *_RUN], folder)
        if not timing.compiled:
            return timing, noted
    raise RunFailed("the cache of compiled kernels stays cold")


def run_ours(job: Tree, classes: Classes | None = None, *, probed: bool = False) -> Tree:
    """Return the record of a run, whose G is averaged within each of the `classes`."""
    with TemporaryDirectory() as name:
        timing, noted = timed_ours(job | {"output": {"n_tau": N_TAU}}, Path(name), probed=probed)
        result = hpcbold.load(Path(name, "job.h5"))
    green = result.G_tau
    mean, deviations, floor = (
        window_averages(np.einsum("...aa->...a", values))
        for values in (green.mean, green.deviations, green.systematic)
    )
    if classes:
        mean, deviations, floor = (class_averages(v, classes) for v in (mean, deviations, floor))
    return noted | {
        "seconds": timing.cpu,
        "windows": mean.tolist(),
        "bars": np.sqrt(np.sum(deviations**2, axis=0) + floor**2).tolist(),
        "largest_bar": result.relative_error,
        "expansion": result.expansion,
        "sign": float(result.sign.mean.real),
        "warnings": list(result.warnings),
    }


def peer_input(job: Tree, seed: int, n_meas: int, updates: float, folder: Path) -> Tree:
    """Write the files for ALPS's segment CT-HYB on one orbital, and return its parameters."""
    problem = build_problem(read_job(job, need_limit=False), lambda text: None)
    tau = np.linspace(0, problem.beta, N_TAU)
    delta = np.einsum("taa->ta", problem.hybridization.in_tau(tau))
    mu, retarded = -problem.one_body.diagonal(), {}
    if bosons := problem.bosons:  # ALPS couples them to N, and not to N − N0
        mu, retarded = mu - 2 * bosons.screening * bosons.offset, {"RET_INT_K": "K.txt"}
        rows = np.c_[np.arange(N_TAU), bosons.retardation(tau, problem.beta)]
        np.savetxt(folder / "K.txt", rows, fmt="%d %.17g %.17g")
    np.savetxt(folder / "delta.txt", np.c_[np.arange(N_TAU), delta], fmt="%d %.17g %.17g")
    np.savetxt(folder / "mu.txt", mu)
    parameters = {
        "N_ORBITALS": 2,
        "U": job["model"]["U"],
        "BETA": problem.beta,
        "SEED": seed,
        "DELTA": "delta.txt",
        "N_TAU": N_TAU - 1,
        "N_MEAS": n_meas,
        "SWEEPS": round(updates / n_meas),
        "THERMALIZATION": THERMALIZATION,
        "MAX_TIME": 3600,
        "MEASURE_time": 1,
        "N_MATSUBARA": 16,
        "N_HISTOGRAM_ORDERS": 100,
        "SPINFLIP": 0,  # with 1 its results are wrong
        "BASENAME": "peer",
    } | ({"MU": mu[0]} if mu[0] == mu[1] else {"MU_VECTOR": "mu.txt"})
    return parameters | retarded


def timed_peer(parameters: Tree, folder: Path) -> tuple[Timing, float]:
    """Run ALPS, which writes peer.out.h5. Also return its seconds without start-up."""
    timing = timed_python(["-c", _ALPS, json.dumps(parameters)], folder)
    return timing, float((folder / "sampling").read_text())


def run_peer(job: Tree, seed: int, n_meas: int, updates: float) -> Tree:
    with TemporaryDirectory() as name:
        folder = Path(name)
        timing, sampling = timed_peer(peer_input(job, seed, n_meas, updates, folder), folder)
        with h5py.File(folder / "peer.out.h5") as file:
            green = np.array([file[f"G_tau/{flavor}/mean/value"] for flavor in (0, 1)]).T
    return {
        "seconds": timing.cpu,
        "sampling": sampling,
        "windows": window_averages(green).tolist(),
        "green": green.tolist(),
        "n_meas": n_meas,
    }
