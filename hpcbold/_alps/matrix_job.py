"""From the parameters and input files of ALPSCore/CT-HYB, the matrix solver, to a job."""

import re
from collections.abc import Callable

from hpcbold._alps.job import MAX_TIMES, mixed_seed
from hpcbold._alps.parameters import Parameters
from hpcbold._errors import InputError
from hpcbold._formats.hopping import read_hopping
from hpcbold._formats.hybridization import read_tabulated
from hpcbold._formats.tensor import read_alpscore_tensor
from hpcbold._job import values
from hpcbold._job.hermitian import hermitian
from hpcbold._job.keys import MAX_ORBITALS
from hpcbold._job.reader import read_job
from hpcbold._job.schema import FileBath, Job
from hpcbold._types import Array

#: The Legendre fit continues G(iω) by its tail, which must have begun: 64 eV at β = 100 per eV.
MIN_FREQUENCIES = 1024
#: ALPSCore's default for the intervals of /gtau, and for the frequencies of /gf.
_DEFAULT_POINTS = 2000

#: Switches such as measurement.G2.matsubara.on, whose names vary between its releases.
_TWO_PARTICLE = re.compile(r"measurement\.\w*G2\.(?:\w+\.)*on")
#: What these ask for is always done, or chosen in the run.
_NEEDLESS = (
    *("algorithm", "thermalization_time", "verbose"),
    *("model.basis_input_file", "measurement.equal_time_G1.on"),
)


def matrix_job(parameters: Parameters, log: Callable[[str], None]) -> Job:
    """Return the job. Keys such as `hpcbold.solver.expansion` set those of a job file."""
    _refuse_lacking(parameters)
    for name in _NEEDLESS:
        parameters.key(name)
    flavors, beta = _flavors(parameters), parameters.need("model.beta", values.positive)
    run = {}
    if seconds := parameters.get("timelimit", values.not_negative):
        run["time"] = seconds
    overrides = parameters.with_prefix("hpcbold.")
    if not run and not overrides:
        raise InputError(f"{parameters.path} does not say when to finish: set timelimit")

    one_body, tensor = _local_terms(parameters, flavors)
    model = {"beta": beta, "orbitals": flavors // 2, "mu": 0.0}
    model |= {"one_body": one_body, "U_tensor": tensor}
    bath = FileBath(parameters.need("model.delta_input_file", values.path), format="alpscore")
    # DCore writes SEED, and ALPSCore's tutorials write seed.
    seeds = [parameters.get(key, values.integer(-(2**64), 2**64), 0) for key in ("SEED", "seed")]
    run["seed"] = mixed_seed(f"{seeds}", _delta(parameters, bath, beta, flavors), one_body)
    n_tau, n_iw = output_sizes(parameters)
    output = {"n_tau": min(n_tau, MAX_TIMES), "n_iw": max(n_iw, MIN_FREQUENCIES)}
    if unused := parameters.unused():
        log(f"these parameters have no effect here: {', '.join(unused)}")
    return read_job({"model": model, "bath": bath, "run": run, "output": output}, overrides)


def output_sizes(parameters: Parameters) -> tuple[int, int]:
    """Return the number of times of /gtau, and of frequencies of /gf."""
    intervals, frequencies = (
        parameters.get(f"measurement.G1.{name}", values.integer(1, most), _DEFAULT_POINTS)
        for name, most in (("n_tau", 10**6), ("n_matsubara", 100_000))
    )
    return intervals + 1, frequencies


def _refuse_lacking(parameters: Parameters) -> None:
    asked = [key for key in parameters.given if _TWO_PARTICLE.fullmatch(key)]
    for key in [*asked, "measurement.nn_corr.n_def"]:
        if parameters.given.get(key, "").isdigit():  # any number but 0 switches it on
            is_on = parameters.get(key, values.integer(0, 10**9)) > 0
        else:
            is_on = parameters.flag(key)
        if is_on:
            raise InputError(
                f"{parameters.path}: {key} asks for a two-particle function, which hpcbold does "
                "not measure; set it to 0, or use the ALPS solver for this run"
            )
    if parameters.flag("model.command_line_mode"):
        raise InputError(
            f"{parameters.path}: model.command_line_mode gives the model inside the parameters, "
            "which hpcbold does not read; set it to 0, and name the three input files"
        )


def _flavors(parameters: Parameters) -> int:
    count = values.integer(1, 10**6)
    flavors = int(parameters.need("model.sites", count) * parameters.need("model.spins", count))
    if flavors % 2 or flavors > 2 * MAX_ORBITALS:
        raise InputError(
            f"{parameters.path}: model.sites × model.spins is {flavors}, but hpcbold needs an even "
            f"number of flavors, up to {2 * MAX_ORBITALS}"
        )
    return flavors


def _local_terms(parameters: Parameters, flavors: int) -> tuple[Array, Array]:
    """Return t_ab, which holds −μ, and U_abcd in our order."""
    path = parameters.need("model.hopping_matrix_input_file", values.path)
    one_body = hermitian(values.array(read_hopping(path, flavors), str(path)), str(path))
    path = parameters.need("model.coulomb_tensor_input_file", values.path)
    tensor = values.array(read_alpscore_tensor(path, flavors), str(path))
    # Only the part that is odd in each pair of indices acts, and only that need be Hermitian.
    tensor = (tensor - tensor.swapaxes(0, 1)) / 2
    tensor = (tensor - tensor.swapaxes(2, 3)) / 2
    try:
        return one_body, hermitian(tensor, "U")
    except InputError:
        raise InputError(
            f"{path} is not Hermitian: each element a b c d needs its conjugate at d c b a"
        ) from None


def _delta(parameters: Parameters, bath: FileBath, beta: float, flavors: int) -> Array:
    """Return the table of Δ. Only the parameters can tell whether it is whole."""
    points = parameters.need("model.n_tau_hyb", values.integer(2, 10**7)) + 1
    delta = read_tabulated(bath, beta, flavors, lambda _: None).values
    if delta.shape != (points, flavors, flavors):
        raise InputError(
            f"{bath.path} has Δ of {delta.shape[1]} flavors at {len(delta)} times, but "
            f"model.sites, model.spins and model.n_tau_hyb = {points - 1} call for {flavors} at "
            f"{points}: one of the two is wrong, or the file is cut off"
        )
    return delta
