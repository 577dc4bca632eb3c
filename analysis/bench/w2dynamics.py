"""One timed run of w2dynamics' CT-HYB, on a real model.

It is no part of hpcbold. The variable W2DYNAMICS names the folder of a built copy, and
W2DYNAMICS_PYTHON the Python that it was built for.
"""

import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.interpolate import CubicSpline

from analysis.bench.cost import N_TAU, WINDOWS, class_averages, window_averages
from analysis.bench.material_cases import Material
from analysis.bench.momenta import in_momenta
from analysis.bench.processes import timed_python
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._model.problem import Problem
from hpcbold._types import Array, Tree

#: It interpolates Δ(τ) linearly. On this many points that errs by less than its noise.
_N_DELTA = 4001

#: It finds the η that gives the worm half of the time.
_WORM = {
    "WormMeasGtau": 1,
    "PercentageWormInsert": 0.2,
    "PercentageWormReplace": 0.1,
    "WormSearchEta": 1,
    "Nwarmups2Plus": 20_000,
}

_SOLVE = """
import numpy as np
from mpi4py import MPI
from w2dyn.auxiliaries import config
from w2dyn.dmft import cthyb_solver, impurity
cfg, given = config.get_cfg("Parameters.in"), np.load("problem.npz")
F, mu = given["F"], given["mu"]
atom, unused = config.atomlist_from_cfg(cfg, len(mu))[0], np.ones((2, *mu.shape), complex)
solver = cthyb_solver.CtHybSolver(cfg, cfg["QMC"]["NSeed"], 0, 0, 0, False, MPI.COMM_WORLD)
problem = impurity.ImpurityProblem(
    cfg["General"]["beta"], unused, unused, None, F, mu, atom.dd_int, None, None, (), True)
names = "gtau sign time-simulation accept-ins".split()
if cfg["QMC"]["WormMeasGtau"]:
    flavors, diagram, runs = 2 * len(mu), [], []
    for a in range(0, flavors, 2):  # a worm serves one element of G; the spins are alike
        solver.set_problem(problem)
        run = solver.solve_component(0, 2, a * (flavors + 1) + 1, diagram)[1].other
        runs.append({name.split("/")[0]: np.array(value) for name, value in run.items()})
    found = runs[0] | {"gtau": [[run["gtau-worm"]] for run in runs]}
    found["time-simulation"] = sum(run["time-simulation"] for run in runs)
else:
    solver.set_problem(problem)
    found = {name: value.mean() for name, value in solver.solve(0, []).other.items()}
    if cfg["QMC"]["offdiag"]:
        found["gtau"] = np.einsum("asast->ast", found["gtau-full"])
np.savez("result.npz", **{name: found[name] for name in names})
"""


def missing() -> str | None:
    """Return why w2dynamics cannot be run, if it cannot."""
    folder, python = os.environ.get("W2DYNAMICS"), os.environ.get("W2DYNAMICS_PYTHON")
    if not (folder and python):
        return "set W2DYNAMICS to the folder of a built copy, and W2DYNAMICS_PYTHON to its Python"
    if not (Path(folder) / "w2dyn").is_dir():
        return f"W2DYNAMICS = {folder} has no folder w2dyn"
    if not shutil.which(python):
        return f"W2DYNAMICS_PYTHON = {python} is not a program"
    return None


def peer_problem(material: Material) -> Problem:
    """Return the model in the basis that the peer gets."""
    problem = build_problem(read_job(material.job(), need_limit=False), lambda text: None)
    if material.in_momenta:
        problem = in_momenta(problem)
    return problem


def run_w2dynamics(material: Material, problem: Problem, seed: int, moves: float) -> Tree:
    """Measure for about this many moves, on the `peer_problem` of the material."""
    turns = problem.n_flavors // 2 if material.worm else 1
    measurements = max(round(moves / turns / material.moves_per_measurement), 1)
    python = Path(shutil.which(os.environ["W2DYNAMICS_PYTHON"]) or "").absolute()
    package = Path(os.environ["W2DYNAMICS"]).absolute()
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_input(folder, material, problem, seed, measurements)
        timing = timed_python(["-c", _SOLVE], folder, str(python), PYTHONPATH=str(package))
        with np.load(folder / "result.npz") as file:
            found = dict(file)
    # It holds −G as (orbitals, spins, bins).
    histogram = class_averages(-found["gtau"].mean(axis=1).T, material.classes)
    return {
        "seconds": timing.cpu,
        "sampling": float(found["time-simulation"]),
        "moves": turns * measurements * material.moves_per_measurement,
        "acceptance": float(found["accept-ins"][0]),  # the others belong to worms
        "sign": -float(found["sign"]),  # it reports −1 where all weights are positive
        "histogram": histogram.tolist(),
        "windows": windows_from_histogram(histogram).tolist(),
    }


def write_input(
    folder: Path, material: Material, problem: Problem, seed: int, measurements: int
) -> None:
    """Write its parameters, its μ_ab = −h_ab, and its F(τ) = −Δ(β − τ)."""
    shape = (problem.n_flavors // 2, 2) * 2
    delta = problem.hybridization.in_tau(np.linspace(0, problem.beta, _N_DELTA))
    levels = problem.one_body.reshape(shape)
    np.savez(folder / "problem.npz", F=-delta[::-1].reshape(-1, *shape), mu=-levels)
    sections: dict[str, Tree] = {
        "[General]": {"beta": problem.beta},
        "[Atoms]\n[[1]]": {"Nd": shape[0]} | _interaction(folder, material, problem),
        "[QMC]": {
            "NSeed": seed,
            "Nmeas": measurements,
            "NCorr": material.moves_per_measurement,
            "Nwarmups": material.warm_up,
            "TaudiffMax": material.longest_pair,
            "offdiag": int(
                np.triu(problem.hybridization.pattern | (problem.one_body != 0), 1).any()
            ),
            "segment": 0,  # its segments are no faster, even for density–density terms
            "Ntau": N_TAU - 1,
            "Nftau": _N_DELTA,
            # It spends no time on what is not compared.
            "Niw": 1,
            "NLegMax": 1,
            "NLegOrder": 1,
            "MeasDensityMatrix": 0,
        }
        | (_WORM if material.worm else {}),
    }
    lines = []
    for title, keys in sections.items():
        lines += [title, *(f"{key} = {value}" for key, value in keys.items())]
    (folder / "Parameters.in").write_text("\n".join(lines) + "\n")


def _interaction(folder: Path, material: Material, problem: Problem) -> Tree:
    """Give the interaction by name where there is one, so that it knows what is conserved."""
    model = material.job()["model"]
    if "U" in model and "shell" not in model and not material.in_momenta:
        u, j = model["U"], model.get("J", 0)
        name = "Density" if model.get("interaction") == "density-density" else "Kanamori"
        return {"Hamiltonian": name, "Udd": u, "Jdd": j, "Vdd": model.get("Uprime", u - 2 * j)}
    # Between opposite spins no term cancels, so these are the whole tensor over orbitals.
    tensor = problem.interaction[0::2, 1::2, 0::2, 1::2]
    rows = np.c_[np.argwhere(tensor) + 1, tensor[tensor != 0]]
    header = f"{len(tensor)} BANDS"
    np.savetxt(folder / "u_matrix.dat", rows, "%d %d %d %d %.14f", header=header, comments="")
    return {"Hamiltonian": "ReadNormalUmatrix"}


def windows_from_histogram(histogram: Array) -> Array:
    """Map the means of G over intervals (N_TAU − 1, classes) to (WINDOWS, classes).

    Our windows come from G *at* each τ by the trapezoid rule, whose error near τ = 0 exceeds the
    noise. So these take the same way, through the derivative of a spline of ∫G.
    """
    points = np.arange(N_TAU)
    integral = np.vstack([0 * histogram[0], histogram.cumsum(axis=0)])
    green = CubicSpline(points, integral)(points, 1)
    recorded = histogram.reshape(WINDOWS, -1, histogram.shape[1]).any(axis=1)
    return np.where(recorded, window_averages(green.repeat(2, axis=1)), 0)
