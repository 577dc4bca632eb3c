"""From a checked job to the numbers that the expansion in real time works on."""

from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.tables import read_table
from hpcbold._job import real_time_schema as schema
from hpcbold._job.build import chemical_potential, local_terms
from hpcbold._job.hermitian import without_noise
from hpcbold._job.schema import Job, Model
from hpcbold._methods.real_time.dot import Dot, Lead
from hpcbold._types import Array

#: Linear interpolation between so many points follows a band's shape to 1e-5.
_POINTS = 4001
#: A Lorentzian ends this many widths from its centre. What lies beyond shifts a level by 1e-5 Γ.
_WIDTHS = 120
#: A table's Γ may dip below 0 by this share of its largest value, as rounding makes it.
_ROUNDING = 1e-6


def build_dot(job: Job) -> Dot:
    """Return the job's impurity and leads, reading the files that it names."""
    model, settings = job.model, job.real_time
    assert settings
    leads = tuple(_lead(one, model, f"leads[{i}]") for i, one in enumerate(job.leads))
    dot = Dot(
        *local_terms(model, chemical_potential(model)),
        leads,
        np.zeros(model.n_flavors) if settings.initial is None else settings.initial,
        np.linspace(0, settings.t_max, settings.n_time) if settings.t_max else np.zeros(0),
        settings.omega_max,
        settings.n_omega,
    )
    reached = np.any([np.diag(lead.pattern) for lead in leads], axis=0)
    if not reached.any():
        raise InputError("no lead is coupled to the impurity: give one a Γ or couplings above 0")
    for _ in range(model.n_flavors):
        reached = reached | ((dot.one_body != 0) @ reached)
    if dot.has_steady_state and not reached.all():
        raise InputError(
            f"no lead reaches flavor {np.argmin(reached)}, so the steady state is not unique: give "
            "it a Γ above 0, or a hopping in model.one_body"
        )
    return dot


def _lead(lead: schema.Lead, model: Model, name: str) -> Lead:
    if lead.kind == "poles":
        energies, weights = _poles(lead, model)
    else:
        energies, gamma = _table(lead.path, model, name) if lead.path else _band(lead)
        gamma = gamma.reshape(len(energies), -1)
        weights = np.repeat(gamma, model.n_flavors // gamma.shape[1], axis=1)
    return Lead(energies, weights, lead.potential, lead.beta or model.beta)


def _poles(lead: schema.Lead, model: Model) -> tuple[Array, Array]:
    """Return V_pa V*_pb. As in [bath], each spin or flavor has its own copy of a shorter V."""
    assert lead.energies is not None and lead.couplings is not None
    if not len(lead.energies):
        return np.zeros(1), np.zeros((1, model.n_flavors, model.n_flavors))
    couplings = lead.couplings.reshape(len(lead.energies), -1)
    couplings = without_noise(couplings, np.abs(couplings).max())
    residues = couplings[:, :, None] * couplings[:, None, :].conj()
    return lead.energies, np.kron(residues, np.eye(model.n_flavors // couplings.shape[1])[None])


def _band(lead: schema.Lead) -> tuple[Array, Array]:
    x, center, gamma = np.linspace(-1, 1, _POINTS), lead.center or 0.0, lead.gamma or 0.0
    if lead.half_bandwidth:
        return lead.half_bandwidth * x, np.full(_POINTS, gamma)
    if lead.width:
        x = np.sinh(x * np.arcsinh(_WIDTHS))
        return center + lead.width * x, gamma / (1 + x**2)
    t = lead.t or 1.0
    coupling = t if lead.coupling is None else lead.coupling
    return center + 2 * t * np.sin(np.pi / 2 * x), coupling**2 / t * np.cos(np.pi / 2 * x)


def _table(path: Path, model: Model, name: str) -> tuple[Array, Array]:
    table = read_table(path).with_grid_first()
    rows, columns = table.values.shape
    if rows < 2 or columns - 1 not in (1, model.orbitals, model.n_flavors):
        raise InputError(
            f"{path} has {rows} rows of {columns} numbers, but {name}.path needs at least two rows "
            f"of ω and then Γ(ω): one for all flavors, one for each orbital, or one for each of "
            f"the {model.n_flavors} flavors"
        )
    order = np.arange(rows)[:: 1 if table.values[0, 0] < table.values[-1, 0] else -1]
    omega, gamma = table.values[order, 0], table.values[order, 1:]
    for row in np.flatnonzero(np.diff(omega) < 0)[:1]:
        raise InputError(f"{table.where(order[row + 1])}: ω turns back; sort the rows by ω")
    if omega[0] == omega[-1]:
        raise InputError(f"{path} has one ω in all rows: the first column must be ω")
    for row, column in np.argwhere(gamma < -_ROUNDING * np.abs(gamma).max())[:1]:
        raise InputError(
            f"{table.where(order[row])}: Γ is {gamma[row, column]:g}, but Γ(ω) = −Im Δ(ω) cannot "
            "be negative. If the file holds Im Δ, change its sign"
        )
    live = np.flatnonzero(np.any(gamma > 0, axis=1))
    kept = slice(max(live[0] - 1, 0), live[-1] + 2) if len(live) else slice(None)
    omega, gamma = omega[kept], np.maximum(gamma[kept], 0)
    if len(omega) >= _POINTS:
        return omega, gamma
    # More rows on the same lines, so that the rows tell where the weight lies.
    x = np.linspace(0, len(omega) - 1, (len(omega) - 1) * (_POINTS // len(omega)) + 1)
    finer = np.array([np.interp(x, np.arange(len(omega)), one) for one in (omega, *gamma.T)])
    return finer[0], finer[1:].T
