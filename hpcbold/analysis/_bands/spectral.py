"""The spectral function of a crystal, from its Hamiltonian and the continued Σ of its sites.

A(k, ω) = −Im Tr [ω + iη + μ − H(k) − Σ_sites (Σ(ω + iη) − Σ_dc)]⁻¹ / π
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path as FilePath

import numpy as np

from hpcbold._errors import InputError
from hpcbold._lattice.cell import Cell
from hpcbold._lattice.filling import free_mu
from hpcbold._lattice.hamiltonian import Hamiltonian
from hpcbold._lattice.zone import Zone, inverted, over_flavors
from hpcbold._storage.files import read_file, write_file
from hpcbold._types import Array
from hpcbold.analysis._bands.path import Path
from hpcbold.analysis._result import Result
from hpcbold.analysis._self_energy.real_axis import SelfEnergy

KIND = "bands"

#: The density of states gets a mesh with about so many points × rows², for a few seconds in all,
#: but no more than this many points in one direction.
_WORK, _FINEST = 2e5, 256
#: Its η is the bandwidth over this many times the points in one direction, which hides the mesh.
_SMOOTH = 1.2
#: The default window leaves out this share of the sites' weight at each end, and has this margin.
_LEFT_OUT, _MARGIN = 0.02, 0.08


@dataclass(frozen=True, eq=False)
class Bands:
    """Energies count from μ, and flavors are those of the job's own cell."""

    omega: Array
    k: Array  # (n_k, 3)
    distance: Array
    corners: Array  # their distances
    labels: str  # one to a line
    A: Array  # (n_k, n_omega), summed over all flavors
    A_by_flavor: Array  # (n_k, n_omega, flavors)
    bands: Array  # (n_k, bands): without interaction, from the μ that gives the same filling
    dos: Array  # (n_omega, flavors)
    free_dos: Array
    site_flavors: Array  # those that are correlated
    mu: float
    free_mu: float
    eta: float
    eta_of_dos: float
    source: str
    warnings: dict[str, str]

    def save(self, path: FilePath) -> None:
        write_file(path, KIND, vars(self))

    @classmethod
    def load(cls, path: FilePath) -> "Bands":
        tree = read_file(path, KIND)
        try:
            return cls(**{name: tree[name] for name in cls.__dataclass_fields__})
        except KeyError as error:
            raise InputError(f"{path} is damaged: it lacks {error}") from None


class Crystal:
    """A loop's result, ready to be looked at on the real axis."""

    def __init__(self, result: Result, source: str) -> None:
        if "cell" not in result.dmft:
            is_unfinished = result.job.get("dmft", {}).get("lattice", "bethe") != "bethe"
            raise InputError(
                f"{source} is a checkpoint: give the result, which the loop writes as it ends"
                if is_unfinished
                else f"{source} has no bands, since its job has no dmft.lattice with a Brillouin "
                "zone: `hpcbold maxent` gives its local spectrum"
            )
        self.cell, self._result, self._source = Cell.from_tree(result.dmft["cell"]), result, source
        if (found := self.cell.hamiltonian.interpolated()) is None:
            raise InputError(
                f"the H(k) of {source} is on no uniform mesh, so it is not known along a path: "
                "run the loop with the _hr.dat"
            )
        self.hamiltonian: Hamiltonian = found
        self.mesh = self.cell.mesh
        if self.cell.hamiltonian.is_listed:
            self.mesh = np.ptp(found.vectors, axis=0) + 1
        self._mu = float(result.dmft["mu_mean"])

    def bands(
        self,
        sigma: SelfEnergy,
        path: Path,
        window: tuple[float | None, float | None],
        n_omega: int,
        eta: float | None,
        progress: Callable[[str], None],
    ) -> Bands:
        cell, result = self.cell, self._result
        zone = Zone(self.hamiltonian, self.mesh)
        levels = zone.levels(cell.local)
        filling = np.clip(result.dmft["filling"][-1] * cell.copies, 1e-6, cell.flavors - 1e-6)
        free = free_mu(
            levels, result.beta, result.job["dmft"].get("filling", 0) * cell.copies or filling
        )
        edges = np.array([levels.energies.min(), levels.energies.max()]) - free
        ends = [
            x if x is not None else y
            for x, y in zip(window, self._window(sigma, edges), strict=True)
        ]
        if ends[0] >= ends[1]:
            raise InputError(f"the window from {ends[0]:g} to {ends[1]:g} is empty: widen it")
        omega = np.linspace(ends[0], ends[1], n_omega)
        eta = eta or float(omega[1] - omega[0])

        progress("summing the density of states")
        mesh = self._mesh_of(_WORK)
        broad = max(eta, float(np.ptp(edges)) / _SMOOTH / mesh.max())
        zone, z = Zone(self.hamiltonian, mesh), omega + 1j * broad
        plain = (z + free)[:, None, None] * np.eye(cell.flavors) - cell.local
        dos, free_dos = (self._density(zone, x) for x in (self._inverse(sigma, z), plain))

        progress("following the path")
        on_path = self.hamiltonian.at(path.k)
        on_path = on_path[0] if self.hamiltonian.is_spinor else over_flavors(on_path)
        matrices = np.ascontiguousarray(np.moveaxis(on_path, 0, -1))
        greens = (inverted(x[..., None] - matrices) for x in self._inverse(sigma, omega + 1j * eta))
        spectra = [np.einsum("aak->ka", self._unfolded(x)).imag / -np.pi for x in greens]
        by_flavor = np.stack(spectra, axis=1)
        own = np.moveaxis(self._unfolded(matrices + cell.local[..., None]), -1, 0)
        return Bands(
            omega=omega,
            k=path.k,
            distance=path.distance,
            corners=path.corners,
            labels="\n".join(path.labels),
            A=by_flavor.sum(axis=-1),
            A_by_flavor=by_flavor.astype(np.float32),
            bands=np.linalg.eigvalsh(own) - free,
            dos=dos,
            free_dos=free_dos,
            site_flavors=np.unique(cell.sites % (cell.flavors // cell.copies)),
            mu=self._mu,
            free_mu=free,
            eta=eta,
            eta_of_dos=broad,
            source=self._source,
            warnings=sigma.warnings,
        )

    def _inverse(self, sigma: SelfEnergy, z: Array) -> Array:
        """Return G(k, z)⁻¹ + H(k)."""
        cell, flavors = self.cell, self.cell.sites.shape[1]
        counting = np.tile(self._result.dmft["double_counting_mean"], flavors // 2)
        own = [
            sigma.at(site, z) - np.diag(x) for site, x in zip(cell.firsts, counting, strict=True)
        ]
        energies = (z + self._mu)[:, None, None] * np.eye(cell.flavors)
        return np.asarray(energies - cell.local - cell.embedded(np.array(own)))

    def _unfolded(self, matrices: Array) -> Array:
        """Take (flavors, flavors, points) of a doubled cell to the job's own, at k alone."""
        copies = self.cell.copies
        blocks = matrices.reshape(copies, len(matrices) // copies, copies, -1, matrices.shape[-1])
        return np.asarray(blocks.sum(axis=(0, 2)) / copies)

    def _density(self, zone: Zone, inverse: Array) -> Array:
        """In a doubled cell it is that of the first sublattice."""
        own = np.einsum("waa->wa", zone.green(inverse)[0]).imag / -np.pi
        return np.asarray(own[:, : self.cell.flavors // self.cell.copies])

    def _mesh_of(self, work: float) -> Array:
        """Return a mesh of the loop's proportions."""
        is_used = self.mesh > 1
        points = work / self.hamiltonian.matrices.shape[-1] ** 2
        factor = min(
            (points / self.mesh.prod()) ** (1 / max(is_used.sum(), 1)), _FINEST / self.mesh.max()
        )
        return np.where(is_used, np.ceil(factor * self.mesh), 1).astype(int)

    def _window(self, sigma: SelfEnergy, edges: Array) -> Array:
        """Return ends that hold the bands without interaction, and the sites' Hubbard bands."""
        reach = np.abs(edges).max() + sigma.omega[-1]
        omega, step = np.linspace(-reach, reach, 401, retstep=True)
        zone = Zone(self.hamiltonian, self._mesh_of(_WORK / 100))
        green = zone.green(self._inverse(sigma, omega + 0.5j * step))[0]
        weights = np.cumsum(
            -np.einsum("waa->wa", green).imag[:, self.cell.sites.ravel()].sum(axis=1)
        )
        inner = np.interp([_LEFT_OUT, 1 - _LEFT_OUT], weights / weights[-1], omega)
        ends = np.array([min(inner[0], edges[0]), max(inner[1], edges[1])])
        return np.asarray(ends + _MARGIN * np.ptp(ends) * np.array([-1, 1]))
