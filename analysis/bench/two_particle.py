"""χ(τ), G with a boson, and G2, beside the same measurements of ALPS."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import h5py
import numpy as np

import hpcbold
from analysis.bench.cases import PEER, case_job
from analysis.bench.cost import N_TAU, WINDOWS, Score, window_averages
from analysis.bench.harness import Harness
from analysis.bench.processes import peer_input, timed_ours, timed_peer
from analysis.bench.report import Table, ratio, verdict
from hpcbold._types import Array, Tree
from tests.support.ed_two_particle import exact_chi

#: The intervals of χ(τ), for both codes. ALPS's measurement grows with their square.
N_NN = 200
G2 = {"n_bosonic": 2, "n_fermionic": 8, "components": [[0, 0, 0, 0], [1, 1, 0, 0]]}
#: The peer's updates between measurements are chosen from these, by short runs of other seeds.
N_MEAS, TUNING_SEEDS, TUNING_UPDATES = (100, 300, 1000), range(1001, 1005), 5e5


class Task(NamedTuple):
    case: str
    quantity: str  # "charge", "spin", "G" or "G2"
    tables: Tree
    target: int | None = None


TASKS = {
    "connected χ(τ), charge": Task("mott", "charge", {"measure": {"chi": True}}, 10),
    "χ(τ), spin": Task("cold-metal", "spin", {"measure": {"chi": True}}, 3),
    "G, boson": Task("mott", "G", {"bosons": {"energies": [2.0], "couplings": [0.7]}}, 1000),
    "G2 in a metal": Task("cold-metal", "G2", {"measure": {"G2": G2}}),
    "G2 in a gap": Task("mott", "G2", {"measure": {"G2": G2}}),
}


def two_particle(harness: Harness) -> Iterator[Table]:
    """χ(τ), G with a boson, and G2 against ALPS's MEASURE_nnt, RET_INT_K and MEASURE_g2w."""
    rows = []
    for name, task in TASKS.items():
        if task.case not in harness.cases:
            continue
        job = case_job(task.case) | task.tables
        runs = {
            solver: [
                _remembered(harness, task, job, solver, seed)
                for seed in range(1, harness.seeds + 1)
            ]
            for solver in ("auto", PEER)
            if solver in harness.solvers
        }
        whole = {k: [run for run in found if run] for k, found in runs.items() if all(found)}
        scores = {k: _score(harness, task, job, found) for k, found in whole.items()}
        if ours := scores.get("auto"):
            ran = ", ".join(sorted({run["expansion"] for run in ours.runs}))
            rows.append({"quantity": name, "case": task.case, "ran": ran})
            rows[-1] |= {"error": f"{ours.error:.2g}", "cost, s": f"{ours.cost:.2g}"}
            if peer := scores.get(PEER):
                gain = peer.cost / ours.cost
                rows[-1][f"{PEER}, s"] = f"{peer.cost:.2g}"
                rows[-1]["gain"] = ratio(gain, float(np.hypot(ours.scatter, peer.scatter)))
                rows[-1]["apart, σ"] = f"{_apart(whole['auto'], whole[PEER]):.1f}"
                if task.target:
                    rows[-1]["target"] = f"{task.target:,}: {verdict(gain >= task.target)}"
    yield Table(f"χ, bosons and G2 against {PEER}", rows)


def _remembered(harness: Harness, task: Task, job: Tree, solver: str, seed: int) -> Tree | None:
    key = {"job": job, "quantity": task.quantity, "solver": solver, "seed": seed}
    work = partial(_ours, task, job | {"run": {"seed": seed, "time": harness.seconds}})
    if solver == PEER:
        n_meas, rate = harness.remembered(
            {"tuning": [task.quantity, job]}, partial(_tuned, task, job)
        )
        work = partial(_peer, task, job, seed, n_meas, rate * harness.seconds)
    label = f"{task.case}, {task.quantity}, {solver}, seed {seed}"
    return harness.attempted(label, key | {"seconds": harness.seconds}, work, ours=solver != PEER)


def _tuned(task: Task, job: Tree) -> tuple[int, float]:
    """Return the N_MEAS with the least scatter for its time, and the updates in a second."""
    costs, seconds = {}, {}
    for n_meas in N_MEAS:
        runs = [_peer(task, job, seed, n_meas, TUNING_UPDATES) for seed in TUNING_SEEDS]
        variances = np.var([run["windows"] for run in runs], axis=0)
        seconds[n_meas] = float(np.mean([run["sampling"] for run in runs]))
        costs[n_meas] = np.log(seconds[n_meas]) + np.log(variances[variances > 0]).mean()
    best = min(costs, key=lambda n_meas: costs[n_meas])
    return best, TUNING_UPDATES / seconds[best]


def _score(harness: Harness, task: Task, job: Tree, runs: list[Tree]) -> Score:
    """G2 and the boson are past exact diagonalization, and their error is the scatter of the seeds.

    That of G2 is its root mean square, over its largest entry.
    """
    if task.quantity in ("charge", "spin"):
        key = {"exact": [task.quantity, job]}
        return Score(runs, np.array(harness.remembered(key, partial(_exact, task, job))))
    values, count = np.array([run["windows"] for run in runs]), len(runs)
    mean = values.mean(axis=0)
    deviations = (values - mean) * np.sqrt(count / max(count - 1, 1))
    if task.quantity == "G2":
        mean = np.abs(mean).max(keepdims=True)
        deviations = np.sqrt(np.mean(deviations**2, axis=1, keepdims=True))
    return Score(
        [run | {"windows": mean + x} for run, x in zip(runs, deviations, strict=True)], mean
    )


def _apart(ours: list[Tree], theirs: list[Tree]) -> float:
    """Return the rms distance of the two codes' means, in their errors from the scatter."""
    both = [np.array([run["windows"] for run in runs]) for runs in (ours, theirs)]
    variances = sum(np.var(x, axis=0) / max(len(x) - 1, 1) for x in both)
    squares = (both[0].mean(axis=0) - both[1].mean(axis=0)) ** 2
    return float(np.sqrt(np.mean(squares / (variances + 1e-24))))


def _exact(task: Task, job: Tree) -> list[float]:
    tau = np.linspace(0, job["model"]["beta"], N_NN + 1)
    return _windows(exact_chi(job, tau, 0)[f"chi_{task.quantity}_tau"])


def _windows(chi: Array) -> list[float]:
    return ((chi[1:] + chi[:-1]) / 2).reshape(WINDOWS, -1).mean(axis=1).tolist()


def _ours(task: Task, job: Tree) -> Tree:
    output = {"n_tau": N_TAU if task.quantity == "G" else N_NN + 1}
    with TemporaryDirectory() as name:
        timing = timed_ours(job | {"output": output}, Path(name))[0]
        result = hpcbold.load(Path(name, "job.h5"))
    if task.quantity == "G":
        values = window_averages(np.einsum("taa->ta", result.G_tau.mean)).ravel().tolist()
    elif task.quantity == "G2":
        values = result.quantities["G2"].mean.ravel().view(float).tolist()
    else:
        values = _windows(result.quantities[f"chi_{task.quantity}_tau"].mean)
    return {"seconds": timing.cpu, "windows": values, "expansion": result.expansion}


def _peer(task: Task, job: Tree, seed: int, n_meas: int, updates: float) -> Tree:
    more: Tree = {}
    if task.quantity == "G2":
        more = {
            "MEASURE_g2w": 1,
            "MEASURE_freq": 1,
            "N_W": G2["n_bosonic"],
            "N_w2": G2["n_fermionic"],
        }
    elif task.quantity != "G":
        more = {"MEASURE_nnt": 1, "N_nn": N_NN}
    with TemporaryDirectory() as name:
        folder = Path(name)
        parameters = peer_input(job, seed, n_meas, updates, folder) | more
        timing, sampling = timed_peer(parameters, folder)
        with h5py.File(folder / "peer.out.h5") as file:
            values = _read_peer(task, file)
    return {"seconds": timing.cpu, "sampling": sampling, "windows": values}


def _read_peer(task: Task, file: h5py.File) -> list[float]:
    if task.quantity == "G":
        green = np.array([file[f"G_tau/{flavor}/mean/value"] for flavor in (0, 1)]).T
        return window_averages(green).ravel().tolist()
    if task.quantity == "G2":
        up, mixed, down = (
            np.stack(
                [file[f"simulation/results/g2w_{x}_{pair}/mean/value"] for x in ("re", "im")], 1
            )
            for pair in ("0_0", "1_0", "1_1")
        )
        return np.ravel([(up + down) / 2, mixed]).tolist()
    up, mixed, down = (file[f"nnt_{pair}"][()] for pair in ("0_0", "1_0", "1_1"))
    if task.quantity == "spin":
        return _windows((up + down - 2 * mixed) / 4)
    # It measures N(0) at one time only, so the noise of nnt(0) = ⟨N(0)⟩ is what cancels best.
    density = sum(file[f"simulation/results/density_{a}/mean/value"][()] for a in (0, 1))
    return _windows(up + down + 2 * mixed - density * (up[0] + down[0]))
