"""The crystal without interaction: what a loop must know of it, and what the user should see."""

from dataclasses import dataclass, replace

import numpy as np

from hpcbold._dmft.crystal import reading
from hpcbold._dmft.crystal.guess import hartree_density, static_sigma
from hpcbold._dmft.crystal.reading import Log
from hpcbold._dmft.crystal.symmetry import find_patterns, with_kinds
from hpcbold._errors import InputError
from hpcbold._job.build import chemical_potential, local_terms
from hpcbold._job.interaction import density_couplings
from hpcbold._job.schema import Dmft, Job, Model
from hpcbold._lattice.cell import Cell
from hpcbold._lattice.double_counting import double_counting, mean_couplings
from hpcbold._lattice.filling import free_mu, occupations
from hpcbold._lattice.mesh import SETTLED, check_mesh, refined_mesh
from hpcbold._lattice.pattern import describe
from hpcbold._lattice.zone import Zone
from hpcbold._model.bosons import Bosons
from hpcbold._types import Array, Tree

#: Files have six decimals, and their symmetries hold to some hundred units of the last.
_TOLERANCE = 1e-4
#: The Hubbard bands lie within so many times the largest U_ab of the bands without interaction.
_REACH_OF_U = 1.5


@dataclass(frozen=True, eq=False)
class Survey:
    """It is made once, and kept in the checkpoint: another machine might choose other frames."""

    cell: Cell
    patterns: dict[str, Array]  # by kind
    levels: Array  # (sites, F, F): H(R = 0) with the model's terms, each in its kind's basis
    width: float  # the root mean square width of the sites' bands
    reach: float  # from μ, of all spectral weight
    mu: float  # the job's own if that is fixed, and else the one without interaction
    counting: Array  # (kinds, 2): the double counting of each spin is this …
    counting_slopes: Array  # (2, 2): … plus this times the impurity's N↑ and N↓
    first_density: Array  # (kinds, 2): a guess of these
    first_sigma: Array  # (kinds, F, F): and a static one of Σ
    free: Tree  # what the bands have without interaction

    def to_tree(self) -> Tree:
        return vars(self) | {"cell": self.cell.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Survey":
        return replace(cls(**tree), cell=Cell.from_tree(tree["cell"]))


def survey(job: Job, log: Log, warn: Log, bosons: Bosons | None = None) -> Survey:
    """Read the job's lattice, find its mesh and its symmetries, and tell what was found."""
    model, dmft = job.model, job.dmft
    assert dmft
    tolerance = dmft.symmetry_tolerance or _TOLERANCE
    one_body, interaction = local_terms(replace(model, h=0.0), 0.0)
    cell, moments = _cell(dmft, model, one_body, tolerance, log)
    filling = dmft.filling and dmft.filling * cell.copies
    if not cell.mesh.size:
        cell = _with_mesh(cell, model.beta, filling, warn)
    zone = Zone(cell.hamiltonian, cell.mesh)
    width = _width(cell, zone, model.beta)
    cell = with_kinds(cell, zone, width, moments, dmft.equivalent, tolerance, log, warn)
    patterns = find_patterns(cell, zone, width, moments, interaction, tolerance)

    states, couplings = zone.levels(cell.local), density_couplings(interaction)
    mu = free_mu(states, model.beta, filling) if filling else chemical_potential(model)
    of_flavors = occupations(states, model.beta, mu)
    density = of_flavors[cell.sites[cell.firsts]].reshape(len(cell.firsts), -1, 2).sum(axis=1)
    counting, slopes = _double_counting(dmft, model, couplings, cell, density)
    if not (filling or slopes.any()):  # a double counting that follows N keeps the bands in place
        density = hartree_density(cell, zone, model.beta, mu, couplings, counting)
    sigma = static_sigma(couplings, density, moments[cell.firsts])
    edges = np.array([states.energies.min(), states.energies.max()])
    # With μ fixed, Σ − Σ_dc moves the bands past it.
    shifts = (sigma.mean(axis=1) - (counting + density @ slopes).mean(axis=1)) * (not filling)
    distance = np.abs(np.add.outer([0.0, *shifts], edges - mu)).max()
    distance += bosons.reach(model.beta) if bosons else 0.0
    found = Survey(
        cell=cell,
        patterns={str(kind): pattern for kind, pattern in enumerate(patterns)},
        levels=cell.on_sites(zone.mean() + cell.local),
        width=width,
        reach=float(distance + _REACH_OF_U * np.abs(couplings).max() + 2 * width),
        mu=mu,
        counting=counting,
        counting_slopes=slopes,
        first_density=density,
        first_sigma=sigma[:, :, None] * np.eye(model.n_flavors),
        free={"mu": mu, "density": of_flavors, "band_edges": edges},
    )
    _tell(found, tolerance, log)
    return found


def _cell(
    dmft: Dmft, model: Model, one_body: Array, tolerance: float, log: Log
) -> tuple[Cell, Array]:
    """Return the cell with each site a kind of its own, and the direction of each moment, or 0."""
    hamiltonian = reading.read_hamiltonian(dmft, model, tolerance, log)
    orbitals, copies = reading.site_orbitals(dmft, model, hamiltonian), 1
    mesh = reading.given_mesh(dmft, hamiltonian)
    moments = np.full(len(orbitals), float(not dmft.paramagnetic))
    if dmft.order == "antiferromagnetic":
        moments = np.array(dmft.moments or (1, -1), float)
        if len(orbitals) == 1:
            if hamiltonian.is_listed:
                raise InputError(
                    "an antiferromagnet needs two sites, and the cell of a file of H(k) cannot be "
                    "doubled: give the H(k) of the magnetic cell with dmft.sites, or a _hr.dat"
                )
            log("doubling the cell, with the sublattices of even and of odd R1 + R2 + R3")
            orbitals, copies = np.vstack([orbitals, orbitals + hamiltonian.orbitals]), 2
            hamiltonian = hamiltonian.with_two_sublattices()
    if mesh is not None:
        check_mesh(hamiltonian, mesh)
    sites = (2 * orbitals[:, :, None] + [0, 1]).reshape(len(orbitals), -1)
    frames, kinds = np.array([np.eye(model.n_flavors)] * len(sites)), np.arange(len(sites))
    mesh = np.zeros(0) if mesh is None else mesh
    return Cell(hamiltonian, mesh, sites, kinds, frames, one_body, model.h, copies), moments


def _with_mesh(cell: Cell, beta: float, filling: float | None, warn: Log) -> Cell:
    """Where μ is fixed, the filling is not known yet, and half of it is as hard as any."""
    mesh, change = refined_mesh(cell.hamiltonian, cell.local, beta, filling or cell.flavors / 2)
    if change > SETTLED:
        warn(
            f"G_loc(iω₀) without interaction still changes by {change:.1%} on the way to "
            f"the mesh {mesh.tolist()}: compare with a finer dmft.k_mesh"
        )
    return replace(cell, mesh=mesh)


def _width(cell: Cell, zone: Zone, beta: float) -> float:
    """Return √(Σ_p |V_p|²) of a typical flavor of the sites, or the temperature if that is more."""
    energies, weights = zone.levels(np.zeros((cell.flavors, cell.flavors)))
    variances = energies**2 @ weights - (energies @ weights) ** 2
    return float(np.sqrt(max(variances[cell.sites].mean(), beta**-2)))


def _double_counting(
    dmft: Dmft, model: Model, couplings: Array, cell: Cell, free_density: Array
) -> tuple[Array, Array]:
    formula, source = dmft.double_counting or "none", dmft.double_counting_density
    U, J = mean_couplings(couplings, formula) if model.U is None else (model.U, model.J or 0.0)
    constant, slopes = double_counting(formula, U, J, model.orbitals)
    if len(cell.hamiltonian.matrices) == 1:  # the band structure knew of no moment
        slopes = slopes @ np.full((2, 2), 0.5)
    if source in (None, "impurity"):
        return np.full(free_density.shape, constant), slopes
    density = free_density if source == "dft" else np.full(free_density.shape, float(source) / 2)
    return constant + density @ slopes, 0 * slopes


def _tell(found: Survey, tolerance: float, log: Log) -> None:
    """Print what shows at once if the orbitals or the spins are not those that the user means."""
    cell, density, (lowest, highest) = found.cell, found.free["density"], found.free["band_edges"]
    points = " × ".join(str(size) for size in cell.mesh if size > 1) or "1"
    log(
        f"without interaction, on {points} points: bands from {lowest:.6g} to {highest:.6g}, "
        f"μ = {found.mu:.7g}, {density.sum() / cell.copies:.6g} electrons"
    )
    for number, (site, kind, frame) in enumerate(
        zip(cell.sites, cell.kinds, cell.frames, strict=True)
    ):
        levels = np.diag(frame @ found.levels[number] @ frame.conj().T).real
        text = f"site {number}: levels {_listed((levels[::2] + levels[1::2]) / 2)}; "
        text += f"occupations {_listed(density[site[::2]] + density[site[1::2]])}, "
        text += f"together {density[site].sum():.4f}; "
        if (first := cell.firsts[kind]) == number:
            text += f"to within {tolerance:g}, {describe(found.patterns[str(kind)])}"
        else:
            own = np.abs(frame[::2, ::2]) + np.abs(frame[::2, 1::2])
            text += f"equivalent to site {first}"
            text += ", in a rotated frame" * (not np.array_equal(own, np.eye(len(own))))
            text += ", with the spins flipped" * (not frame[::2, ::2].any())
        log(text)


def _listed(values: Array) -> str:
    return " ".join(f"{value:.4f}" for value in values)
