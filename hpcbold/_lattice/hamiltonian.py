"""The one-body Hamiltonian of a crystal, H(k) = Σ_R exp(2πi k·R) H(R), with k in reduced units."""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from hpcbold._numerics.share import ALONE, Share
from hpcbold._types import Array, Tree

#: The phases exp(2πi k·R) that are held at once.
_BATCH = 1 << 22
#: Files give k with at least four decimals.
_ROUNDING_OF_K = 2e-4


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """`matrices` has one set for both spins, one for each spin, or one over flavors for spinors.

    As everywhere, a flavor is 2·orbital + spin. A *listed* Hamiltonian has H(k) in place of H(R),
    and its points k in place of the vectors R.
    """

    vectors: Array  # (n, 3)
    matrices: Array  # (sets, n, rows, rows)
    is_spinor: bool = False
    is_listed: bool = False
    #: The mesh of the band structure that H(R) interpolates, if that is known.
    source_mesh: Array = field(default_factory=lambda: np.zeros(0, int))

    @property
    def orbitals(self) -> int:
        return int(self.matrices.shape[-1]) // (1 + self.is_spinor)

    @property
    def is_real(self) -> bool:
        """Whether H(−k) = H(k)ᵀ, so that half of the zone tells all."""
        return not self.is_listed and not np.iscomplexobj(self.matrices)

    def to_tree(self) -> Tree:
        return dict(vars(self))

    def at(self, points: Array) -> Array:
        """Return H(k) at any points (n, 3): (sets, n, rows, rows)."""
        assert not self.is_listed
        parts = np.array_split(points, 1 + len(points) * len(self.vectors) // _BATCH)
        phases = (np.exp(2j * np.pi * part @ self.vectors.T) for part in parts)
        return np.concatenate([np.tensordot(x, self.matrices, (1, 1)) for x in phases]).swapaxes(
            0, 1
        )

    def on_mesh(self, mesh: Array, share: Share = ALONE) -> tuple[Array, Array]:
        """Return H(k) at one process's points of a uniform mesh through Γ, and their weights.

        Of k and −k, a real Hamiltonian gives one, with the weight of both.
        """
        if self.is_listed:
            own = np.array_split(np.arange(len(self.vectors)), share.size)[share.rank]
            return self.matrices[:, own], np.full(len(own), 1 / len(self.vectors))
        points = np.arange(np.prod(mesh))
        weights = np.ones(len(points))
        if self.is_real:
            opposite = np.roll(points.reshape(mesh)[::-1, ::-1, ::-1], 1, (0, 1, 2)).ravel()
            weights = np.sign(opposite - points) + 1.0
        own = np.array_split(np.flatnonzero(weights), share.size)[share.rank]
        planes, within = np.divmod(own, mesh[1] * mesh[2])
        sets, _, *rows = self.matrices.shape
        found = np.empty((sets, len(own), *rows), complex)
        for plane in np.unique(planes):
            found[:, planes == plane] = self._on_plane(plane / mesh[0], mesh)[
                :, within[planes == plane]
            ]
        return found, weights[own] / len(points)

    def _on_plane(self, first: float, mesh: Array) -> Array:
        """Return H(k) at all points with this first coordinate, by one Fourier transform."""
        sets, _, *rows = self.matrices.shape
        folded = np.zeros((mesh[1], mesh[2], sets, *rows), complex)
        phases = np.exp(2j * np.pi * first * self.vectors[:, 0])[:, None, None]
        places = tuple((self.vectors[:, 1:] % mesh[1:]).T)
        np.add.at(folded, places, (self.matrices * phases).swapaxes(0, 1))
        values = np.fft.ifft2(folded, axes=(0, 1), norm="forward")
        return values.reshape(-1, sets, *rows).swapaxes(0, 1)

    def with_two_sublattices(self) -> "Hamiltonian":
        """Return it for two copies of the orbitals, in the cells of even and of odd R1 + R2 + R3.

        k keeps its meaning, so the bands at k are the old ones at k and at k + (½, ½, ½).
        """
        is_odd = self.vectors.sum(axis=1) % 2
        joining = np.array([np.eye(2), 1 - np.eye(2)])[is_odd]
        sets, count, rows, _ = self.matrices.shape
        doubled = np.einsum("rij,srab->sriajb", joining, self.matrices)
        return replace(self, matrices=doubled.reshape(sets, count, 2 * rows, 2 * rows))

    def interpolated(self) -> "Hamiltonian | None":
        """Return the shortest H(R) that gives a listed H(k), if its points are a uniform mesh."""
        if not self.is_listed:
            return self
        for unit in (1.0, 2 * np.pi, 2.0):  # files count k in any of these
            points = self.vectors / unit
            mesh = np.array([len(np.unique(column.round(4))) for column in points.T])
            steps = (points - points[0]) * mesh
            places = np.round(steps).astype(int) % mesh
            is_uniform = np.abs(steps - np.round(steps)).max() < _ROUNDING_OF_K * mesh.max()
            if is_uniform and len(np.unique(places, axis=0)) == len(points) == mesh.prod():
                break
        else:
            return None
        values = np.zeros((*mesh, *self.matrices[:, 0].shape), complex)
        values[tuple(places.T)] = self.matrices.swapaxes(0, 1)
        values = np.fft.fftn(values, axes=(0, 1, 2), norm="forward")
        vectors = np.array(list(product(*(range(-(n // 2), n // 2 + 1) for n in mesh))))
        # The mesh cannot tell R = N/2 from −N/2, so each gets half.
        factors = 0.5 ** np.sum(2 * np.abs(vectors) == mesh, axis=1)
        factors = factors * np.exp(-2j * np.pi * vectors @ points[0])
        matrices = values[tuple((vectors % mesh).T)].swapaxes(0, 1) * factors[:, None, None]
        return Hamiltonian(vectors, matrices, self.is_spinor)


def hypercubic(dimensions: int, orbitals: int, t: float, t_prime: float) -> Hamiltonian:
    """Return ε_k = −2t Σ cos k_i − 4t′ Σ_{i<j} cos k_i cos k_j, alike for all orbitals."""
    vectors = np.array(list(product(*[(-1, 0, 1)] * dimensions, *[(0,)] * (3 - dimensions))))
    hoppings = np.array([0.0, -t, -t_prime, 0.0])[np.abs(vectors).sum(axis=1)]
    return Hamiltonian(vectors, hoppings[None, :, None, None] * np.eye(orbitals))
