"""From a checked job to the numbers that the solver works on."""

from collections.abc import Callable

import numpy as np

from hpcbold._errors import InputError
from hpcbold._job.bosons import build_bosons
from hpcbold._job.hermitian import hermitian, without_noise
from hpcbold._job.interaction import density_couplings, interaction_tensor
from hpcbold._job.measure import check_request, request_of, state_memory
from hpcbold._job.schema import (
    APPROXIMATIONS,
    ArrayBath,
    FileBath,
    FlatBath,
    Job,
    Model,
    PoleBath,
    SemicircleBath,
)
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.problem import Problem
from hpcbold._model.shells import orbital_names, spin_orbit_matrix
from hpcbold._numerics.bands import flat_poles, semicircle_poles
from hpcbold._types import Array

#: Past this β × energy, rounding in exp(−τE) alone exceeds the accuracy of the propagators.
MAX_BETA_ENERGY = 1e7


def build_problem(job: Job, log: Callable[[str], None]) -> Problem:
    """Return the job's impurity problem, reading the files that it names."""
    model = job.model
    one_body, interaction = local_terms(model, chemical_potential(model))
    _check_scale(model, "the largest energy of [model]", one_body, interaction)
    if model.orbitals == 1 and not model.shell and (model.J or model.Uprime):
        log(
            "model.J and model.Uprime act between orbitals: with model.orbitals = 1 they do nothing"
        )
    if model.spin_orbit and not np.any(_spin_orbit(model)):
        log("model.spin_orbit does nothing: l·s vanishes between the orbitals of model.shell")
    request, expansion = request_of(job.measure, model.n_flavors), job.solver.expansion
    check_request(request, model.n_flavors, expansion, is_sampled=expansion not in APPROXIMATIONS)
    state_memory(request, log)
    bosons = build_bosons(job.bosons, model.orbitals) if job.bosons else None
    if bosons:
        shift = bosons.screening * (1 + abs(bosons.offset))
        _check_scale(model, "the largest energy or shift of [bosons]", bosons.energies, shift)
        log(f"the bosons screen every density-density U by {2 * bosons.screening:.6g} at ω = 0")
    hybridization, level_shift = build_bath(job, log)
    if np.any(level_shift):
        one_body = hermitian(one_body + level_shift, "the constant in Δ")
    return Problem(one_body, interaction, hybridization, bosons)


def local_terms(model: Model, mu: float) -> tuple[Array, Array]:
    """Return h_ab, with −μ and the field in it, and U_abcd, as `Problem` defines them."""
    spins = np.tile([1.0, -1.0], model.orbitals)
    return _one_body(model) - np.diag(mu + model.h * spins), interaction_tensor(model)


def chemical_potential(model: Model) -> float:
    """Return `mu`, or else the μ of half filling: the mean Hartree level at n_a = ½."""
    if model.mu is not None:
        return model.mu
    hartree = density_couplings(interaction_tensor(model)).sum() / 2
    return float((np.trace(_one_body(model)).real + hartree) / model.n_flavors)


def build_bath(job: Job, log: Callable[[str], None]) -> tuple[Hybridization, Array]:
    """Return Δ as poles, and the constant matrix that a file's Δ(iω) adds to the levels.

    A DMFT job without a bath gets the lattice's own band.
    """
    model = job.model
    bath = job.bath or SemicircleBath(t=job.dmft.t if job.dmft else 1.0)
    level_shift = np.zeros((model.n_flavors, model.n_flavors))
    if isinstance(bath, FileBath | ArrayBath):
        hybridization, level_shift = _from_table(bath, job, log)
        weights = np.sqrt(np.abs(hybridization.in_tau(np.array([0.0, model.beta]))))
        _check_scale(model, "the largest coupling or constant in Δ", weights, level_shift)
        return hybridization, level_shift
    if isinstance(bath, PoleBath):
        return _from_poles(bath, model), level_shift
    return _from_band(bath, model), level_shift


def _one_body(model: Model) -> Array:
    """Return t_ab + λ (l·s)_ab over flavors."""
    given = np.zeros(model.orbitals) if model.one_body is None else model.one_body
    matrix = hermitian(np.diag(given.real) if given.ndim == 1 else given, "model.one_body")
    matrix = np.kron(matrix, np.eye(model.n_flavors // len(matrix)))
    return hermitian(matrix + _spin_orbit(model), "model.one_body") if model.spin_orbit else matrix


def _spin_orbit(model: Model) -> Array:
    assert model.shell and model.spin_orbit
    return model.spin_orbit * spin_orbit_matrix(orbital_names(model.shell))


def _check_scale(model: Model, what: str, *energies: Array | float) -> None:
    largest = max(float(np.max(np.abs(values), initial=0.0)) for values in energies)
    if model.beta * largest > MAX_BETA_ENERGY:
        raise InputError(
            f"model.beta = {model.beta:g} times {what}, {largest:g}, is past the limit of "
            f"{MAX_BETA_ENERGY:g}: check that both are in the same units"
        )


def _from_poles(bath: PoleBath, model: Model) -> Hybridization:
    """Return R_pab = V_pa V*_pb, with poles of equal energy joined and empty ones left out."""
    _check_scale(model, "the largest of bath.energies", bath.energies)
    _check_scale(model, "the largest of bath.couplings", bath.couplings)
    couplings = bath.couplings[:, None] if bath.couplings.ndim == 1 else bath.couplings
    couplings = without_noise(couplings, np.max(np.abs(couplings), initial=0.0))
    energies, which = np.unique(bath.energies, return_inverse=True)
    width = couplings.shape[1]
    residues = np.zeros((len(energies), width, width), dtype=couplings.dtype)
    np.add.at(residues, which, couplings[:, :, None] * couplings[:, None, :].conj())
    sizes = np.sqrt(np.einsum("paa->pa", residues).real)
    residues = (residues + residues.conj().swapaxes(1, 2)) / 2
    residues = without_noise(residues, sizes[:, :, None] * sizes[:, None, :])
    return _with_copies(model, energies, residues)


def _from_band(bath: SemicircleBath | FlatBath, model: Model) -> Hybridization:
    if isinstance(bath, SemicircleBath):
        coupling = bath.t if bath.coupling is None else bath.coupling
        _check_scale(model, "bath.t, center or coupling", 2 * bath.t, bath.center, coupling)
        energies, shares = semicircle_poles(bath.center, 2 * bath.t, model.beta)
        weight = coupling**2
    else:
        _check_scale(model, "bath.half_bandwidth or gamma", bath.half_bandwidth, bath.gamma)
        energies, shares = flat_poles(bath.half_bandwidth, model.beta)
        weight = 2 * bath.half_bandwidth * bath.gamma / np.pi
    return _with_copies(model, energies, weight * shares[:, None, None])


def _with_copies(model: Model, energies: Array, residues: Array) -> Hybridization:
    """Give each flavor its own copy of 1 × 1 residues, and each spin of those over orbitals."""
    coupled = np.any(residues != 0, axis=(1, 2))
    copies = np.eye(model.n_flavors // residues.shape[1])[None]
    return Hybridization(model.beta, energies[coupled], np.kron(residues[coupled], copies))


def _from_table(
    bath: FileBath | ArrayBath, job: Job, log: Callable[[str], None]
) -> tuple[Hybridization, Array]:
    # The fit needs SciPy, whose import other baths should not wait for.
    from hpcbold._formats.fitting import ACCURACY, fitted
    from hpcbold._formats.hybridization import read_hybridization
    from hpcbold._formats.tabulated import Tabulated, check_entries

    beta, n_flavors = job.model.beta, job.model.n_flavors
    accuracy = job.run.target_error / 10 if job.run.target_error else ACCURACY
    if isinstance(bath, FileBath):
        return read_hybridization(bath, beta, n_flavors, log, accuracy)
    values = bath.values
    check_entries("bath.values", len(values) * n_flavors**2)
    if values.ndim < 3:
        values = values.reshape(len(values), -1, 1) * np.eye(n_flavors)
    tau = np.linspace(0, beta, len(values)) if bath.tau is None else bath.tau
    return fitted(Tabulated("bath.values", "tau", tau, values), beta, log, accuracy=accuracy)
