"""The loop's slopes in NCA, from small changes of the bath and of μ.

They are free of noise, and cover the directions in which the loop has never moved. The chief one is
the edge of a cold gap: an edge that is off by δ gives a step of only 2δ/t at every τ, while log Δ
has δ τ to go.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from hpcbold._dmft.bethe.lattice import Lattice
from hpcbold._dmft.residual import Residual
from hpcbold._model.hybridization import Hybridization
from hpcbold._numerics.fermi import kernel
from hpcbold._numerics.svd import thin_svd
from hpcbold._observables.estimator import Estimator
from hpcbold._solve.problem import solve_by_nca
from hpcbold._types import Array, Tree

#: The relative change of Δ in a probe: linear, and far above the error of the resummation.
_SMALL = 1e-3
#: A pole is moved by this over β to either side, which gives the derivative by its energy.
_NUDGE = 0.3
#: Shapes of Δ that its poles make this much less readily than the first are not probed.
_FAINT = 1e-2
#: Each probe costs a solution in NCA, so there are no more than the start may take.
_MOST = 60


def probe(
    lattice: Lattice,
    mu: float,
    bath: Hybridization,
    progress: Callable[[str], None],
    observe: Callable[[Estimator, Residual], dict[str, Array]] = lambda *_: {},
    with_chi: bool = False,
) -> Tree:
    """Return the `move`, the `change` of the step, and those of what `observe` gives, as rows."""

    def values(mu: float, bath: Hybridization) -> dict[str, Array]:
        solved = solve_by_nca(lattice.problem(mu, bath), with_chi=with_chi)
        residual = lattice.residual(mu, bath, solved.estimate(None, lattice.tau, 1).quantities)
        return observe(solved, residual) | {"move": residual.point, "change": residual.step}

    trials = [(mu, _joined(bath, change)) for change in _bath_changes(lattice, bath)]
    trials += [(mu + _SMALL / bath.beta, bath)] * lattice.adjusts_mu
    centre, found = values(mu, bath), []
    for number, trial in enumerate(trials, 1):
        progress(f"DMFT: the loop's slopes by NCA, {number} of {len(trials)}")
        found.append(values(*trial))
    return {
        name: np.reshape([one[name] - value for one in found], (-1, *np.shape(value))) / _SMALL
        for name, value in centre.items()
    }


def _bath_changes(lattice: Lattice, bath: Hybridization) -> list[Hybridization]:
    """Return small changes of the poles' weights and energies that keep the loop's symmetries."""
    flavors, nudge = len(bath.pattern), _NUDGE / bath.beta
    energies = np.concatenate([bath.energies, bath.energies + nudge, bath.energies - nudge])
    weights = np.kron([[1, 0, 0], [0, 1, -1]], np.eye(len(bath.energies)))
    shapes = weights @ kernel(lattice.tau, energies, bath.beta).T
    roots = np.sqrt(np.abs(np.einsum("taa->ta", bath.in_tau(lattice.tau))) + 1e-220)
    scale = roots[:, :, None] * roots[:, None, :]
    phases, candidates = (1, 1j) if np.iscomplexobj(bath.residues) else (1,), []
    for (a, b), phase in product(np.argwhere(np.triu(bath.pattern)), phases):
        if a == b and phase != 1:
            continue
        unit = np.zeros((flavors, flavors), dtype=bath.residues.dtype)
        unit[a, b], unit[b, a] = phase, np.conj(phase)
        relative = shapes / scale[:, a, b]
        peaks = np.maximum(np.abs(relative).max(axis=1, keepdims=True), 1e-300)
        left, sizes, right = thin_svd(relative / peaks)
        for i in np.flatnonzero(sizes > _FAINT * sizes[0]):
            mode = left[:, i] @ (weights / peaks) * _SMALL / sizes[i] / np.abs(right[i]).max()
            candidates.append((sizes[i] / sizes[0], np.multiply.outer(mode, unit)))
    changes, seen = list[Hybridization](), list[Array]()
    for _, residues in sorted(candidates, key=lambda pair: -pair[0]):
        change = lattice.symmetric(Hybridization(bath.beta, energies, residues))
        new = (change.in_tau(lattice.tau) / scale).ravel()
        for old in seen:
            new = new - old * np.vdot(old, new).real
        # Symmetries leave nothing of some changes, and make others equal.
        if np.abs(new).max() > _FAINT * _SMALL and len(changes) < _MOST:
            changes.append(change)
            seen.append(new / np.linalg.norm(new))
    return changes


def _joined(bath: Hybridization, change: Hybridization) -> Hybridization:
    energies, place = np.unique(np.append(bath.energies, change.energies), return_inverse=True)
    residues = np.zeros((len(energies), *bath.residues.shape[1:]), bath.residues.dtype)
    np.add.at(residues, place, np.concatenate([bath.residues, change.residues]))
    return replace(bath, energies=energies, residues=residues)
