"""From the parameters and input files of the ALPS segment solver to a job."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hpcbold._alps.parameters import Parameters
from hpcbold._alps.retarded import read_retarded
from hpcbold._alps.two_particle import TwoParticle
from hpcbold._errors import InputError
from hpcbold._formats import hdf5
from hpcbold._formats.hybridization import read_tabulated
from hpcbold._formats.tables import read_table
from hpcbold._job import values
from hpcbold._job.keys import MAX_ORBITALS
from hpcbold._job.reader import read_job
from hpcbold._job.schema import FileBath, Job
from hpcbold._types import Array

#: The finest grid on which G(τ) is estimated. A finer one is interpolated.
MAX_TIMES = 2001
#: Fewer steps per chain would not give error bars.
MIN_STEPS = 200_000

_LACKING = {
    "MEASURE_h2w": "the two-particle correlator h2w",
    "COMPUTE_VERTEX": "the vertex function",
    "MEASURE_legendre": "Legendre coefficients",
    "MEASURE_sector_statistics": "sector statistics",
}
#: What these ask for is always done, or tuned in the run.
_NEEDLESS = (
    *("MEASURE_freq", "MEASURE_time", "MEASURE_nn", "THERMALIZATION", "N_MEAS", "VERBOSE"),
    *("DELTA_IN_HDF5", "DMFT_FRAMEWORK", "UMATRIX_IN_HDF5", "MU_IN_HDF5", "INFILE", "OUTFILE"),
    "K_IN_HDF5",
)


def alps_job(parameters: Parameters, ranks: int, log: Callable[[str], None]) -> Job:
    """Return the job. Keys such as `hpcbold.solver.expansion` set those of a job file."""
    _refuse_lacking(parameters)
    if parameters.key("INFILE") and not parameters.key("DELTA"):
        raise InputError(
            f"{parameters.path} comes from ALPS's dmft without Δ: set SC_WRITE_DELTA = 1 in its "
            "parameters"
        )
    for name in _NEEDLESS:
        parameters.key(name)
    flavors = parameters.need("FLAVORS", values.integer(2, 2 * MAX_ORBITALS))
    if flavors % 2:
        raise InputError(f"{parameters.path}: FLAVORS is {flavors}, but must count both spins")
    beta = parameters.need("BETA", values.positive)
    model = {"beta": beta, "orbitals": flavors // 2, "mu": 0.0}
    model |= _interaction(parameters, flavors)
    model["one_body"] = -np.diag(_chemical_potentials(parameters, flavors, log))

    bath = FileBath(parameters.need("DELTA", values.path), format="alps")
    delta = read_tabulated(bath, beta, flavors, lambda _: None)
    points = n_times(parameters)
    if len(delta.grid) != points:
        raise InputError(
            f"{bath.path} has Δ at {len(delta.grid)} times, but {parameters.key('N')} = "
            f"{points - 1} calls for {points}: one of the two is wrong, or the file is cut off"
        )
    seed = parameters.get("SEED", values.integer(-(2**64), 2**64), 0)
    run = {"seed": mixed_seed(f"{seed}", delta.values, model["one_body"])}
    run |= _limits(parameters, ranks)
    n_iw = parameters.get("NMATSUBARA", values.integer(1, 100_000), 40)
    output = {"n_tau": min(points, MAX_TIMES), "n_iw": n_iw}
    tables: dict[str, Any] = {"model": model, "bath": bath, "run": run, "output": output}
    tables["measure"] = TwoParticle.of(parameters).table(flavors)
    if path := parameters.get("RET_INT_K", lambda text, key: text and values.path(text, key)):
        tables["bosons"] = read_retarded(path, beta, points)
    overrides = parameters.with_prefix("hpcbold.")
    if run.keys() == {"seed"} and not overrides:
        raise InputError(f"{parameters.path} does not say when to finish: set MAX_TIME")
    if unused := parameters.unused():
        log(f"these parameters have no effect here: {', '.join(unused)}")
    return read_job(tables, overrides)


def mixed_seed(seed: str, delta: Array, one_body: Array) -> int:
    """A DMFT code may pass the same seed in every iteration, which must not repeat the noise."""
    digest = hashlib.sha256(seed.encode() + delta.tobytes() + one_body.tobytes())
    return int.from_bytes(digest.digest()[:7])


def n_times(parameters: Parameters) -> int:
    return int(parameters.need("N", values.integer(2, 10**7))) + 1


def _refuse_lacking(parameters: Parameters) -> None:
    for name, what in _LACKING.items():
        if parameters.flag(name):
            raise InputError(
                f"{parameters.path}: {parameters.key(name)} asks for {what}, which hpcbold does "
                "not measure; set it to 0, or use the ALPS solver for this run"
            )
    if (sites := parameters.get("SITES", values.integer(1, 10**6), 1)) > 1:
        raise InputError(f"{parameters.path}: SITES is {sites}, but this input describes one site")


def _interaction(parameters: Parameters, flavors: int) -> dict[str, Any]:
    if path := parameters.get("U_MATRIX", values.path):
        matrix = _numbers(path, "Umatrix", flavors**2, "U_MATRIX").reshape(flavors, flavors)
        return {"U_matrix": matrix - np.diag(np.diag(matrix))}  # H = Σ_{f<g} U_fg n_f n_g
    intra, hund = parameters.need("U", values.real), parameters.get("J", values.real, 0.0)
    inter = parameters.get(
        "Uprime", values.real, intra - 2 * hund if parameters.is_classic else 0.0
    )
    between = {"J": hund, "Uprime": inter} if flavors > 2 else {}
    return {"U": intra, "interaction": "density-density", **between}


def _chemical_potentials(parameters: Parameters, flavors: int, log: Callable[[str], None]) -> Array:
    if path := parameters.get("MU_VECTOR", values.path):
        return _numbers(path, "MUvector", flavors, "MU_VECTOR")
    mu = parameters.need("MU", values.real)
    # The segment code counts a scalar MU from U/2, and the classic one from 0.
    shift = 0.0 if parameters.is_classic else parameters.need("U", values.real) / 2
    rule = (
        "MU, as in the classic code"
        if parameters.is_classic
        else "MU + U/2, as in the segment code"
    )
    log(f"μ = {mu + shift:g} is {rule}")
    return np.full(flavors, mu + shift)


def _numbers(path: Path, dataset: str, count: int, key: str) -> Array:
    if hdf5.is_hdf5(path):
        with hdf5.opened(path) as file:
            numbers = hdf5.numbers(hdf5.member(file, dataset)).ravel()
    else:
        numbers = read_table(path, flat=True).values.ravel()
    if len(numbers) != count:
        raise InputError(f"{key}: {path} holds {len(numbers)} numbers, but FLAVORS needs {count}")
    return values.real_list(numbers, f"{key} in {path}")


def _limits(parameters: Parameters, ranks: int) -> dict[str, Any]:
    """MAX_TIME is the time of measuring, and the sweeps are shared among the ranks."""
    limits = {}
    if seconds := parameters.get("MAX_TIME", values.not_negative):
        limits["time"] = min(seconds, values.MAX_SECONDS)
    count = values.integer(0, 2**64)
    if sweeps := parameters.get("SWEEPS", count):
        updates = sweeps * (parameters.get("N_MEAS", count, 1) if parameters.is_classic else 1)
        limits["steps"] = min(max(updates // ranks, MIN_STEPS), 10**18)
    return limits
