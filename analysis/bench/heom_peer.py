"""One steady current by QuTiP's fermionic HEOM.

The peer gets every advantage that we know: each line of a lead is fitted by few exponentials, or
for a Lorentzian expanded after Padé if their number is negative, and the steady state is solved for
by GMRES. The fit is not timed.
"""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import qutip
from qutip.solver.heom import FermionicBath, HEOMSolver, LorentzianPadeBath
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator, gmres

from hpcbold._job.reader import read_job
from hpcbold._methods.real_time.dot import Lead
from hpcbold._methods.real_time.liouville import Liouville
from hpcbold._model.fock import ANNIHILATE, apply_product
from hpcbold._solve.real_time.build import build_dot
from hpcbold._types import Array

#: The residual of the steady state. It leaves the current good to 1e-4.
_RESIDUAL = 1e-6


def fitted(lead: Lead, count: int, window: float) -> list[list[complex]]:
    """Return c⁺, ν, c⁻ and ν*, with C⁺(t) ≈ Σ c⁺ exp(−νt) and C⁻(t) ≈ Σ c⁻ exp(−ν*t).

    What is fitted are their spectra, Γ f and Γ (1 − f), with most weight within the window in
    which the impurity has its transitions. The best of several fits is taken.
    """
    x = window * np.sinh(np.linspace(-3, 3, 401)) / 2
    omega = lead.potential + x
    gamma = np.interp(omega, lead.energies, lead.weights[:, 0], left=0, right=0)
    weight = 1 / (1 + (omega[:, None] / window) ** 2)
    wanted = weight * gamma[:, None] * (1 - np.outer(np.tanh(lead.beta * x / 2), [1, -1])) / 2

    def solved(parameters: Array) -> tuple[Array, Array, Array]:
        rates = np.exp(np.clip(parameters[:count], -8, 8)) + 1j * parameters[count:]
        shapes = weight / (rates + 1j * omega[:, None])
        design = np.hstack([shapes.real, -shapes.imag])
        c = np.linalg.lstsq(design, wanted, rcond=1e-4)[0]
        return c[:count] + 1j * c[count:], rates, (design @ c - wanted).ravel()

    rng, fits = np.random.default_rng(0), []
    for attempt in range(12):
        centres = -lead.potential + attempt / 12 * window * rng.normal(size=count)
        start = np.append(np.log(np.geomspace(np.pi / lead.beta, window, count)), centres)
        fits.append(least_squares(lambda p: solved(p)[2], start, max_nfev=60))
    c, rates, _ = solved(min(fits, key=lambda fit: fit.cost).x)
    return [list(one) for one in (c[:, 0], rates, c[:, 1].conj(), rates.conj())]


def steady_current(path: Path, exponents: int, depth: int) -> dict[str, float]:
    job = read_job(json.loads(path.read_text()), need_limit=False)
    dot = build_dot(job)
    space, states = Liouville(dot), np.arange(1 << dot.n_flavors)
    window = float(np.abs(space.transitions).max()) + 2 * dot.rate
    kept = path.with_suffix(f".fit-{exponents}.npy")
    if not kept.exists():
        np.save(kept, [fitted(one, exponents, window) for one in dot.leads if exponents > 0])
    fits = np.load(kept).tolist()
    start, baths = time.process_time(), []
    for flavor in range(dot.n_flavors):
        rows, columns, signs = apply_product([(ANNIHILATE, flavor)], states)
        c = qutip.Qobj(sparse.csr_matrix((signs, (rows, columns)), (len(states),) * 2))
        for index, (lead, keys) in enumerate(zip(dot.leads, job.leads, strict=True)):
            if fits:
                baths.append(FermionicBath(c, *fits[index], tag=index))
            else:  # its gamma is twice ours, and its band is centred on its potential
                shape = 2 * (keys.gamma or 0), keys.width, lead.potential, 1 / lead.beta
                baths.append(LorentzianPadeBath(c, *shape, -exponents - 1, tag=index))
    solver = HEOMSolver(qutip.Qobj(sparse.csr_matrix(space.hamiltonian)), baths, depth)
    ados = _steady_state(solver.rhs(0).to("csr").data_as("csr_matrix", copy=False), len(states))
    current = 0j
    for label in solver.ados.filter(level=1, tags=[0]):
        (exponent,) = solver.ados.exps(label)
        operator, enters = exponent.Q.full(), exponent.type == exponent.types["+"]
        ado = ados[solver.ados.idx(label)].T
        current += 1j * np.trace(operator @ ado if enters else -operator.conj().T @ ado)
    seconds = time.process_time() - start
    return {"current": current.real, "seconds": seconds, "operators": len(ados)}


def _steady_state(matrix: Any, size: int) -> Array:
    """Solve L x = 0 with Tr ρ = 1, by GMRES with the diagonal as its preconditioner."""
    diagonal, on_trace = matrix.diagonal(), np.arange(size) * (size + 1)
    diagonal[: size**2] -= 1.0
    source = np.zeros(matrix.shape[0], complex)
    source[on_trace] = -1 / size

    def apply(y: Array) -> Array:
        x = y / diagonal
        return np.asarray(matrix @ x + source * x[on_trace].sum())

    operator = LinearOperator(matrix.shape, apply, dtype=complex)
    solution, failed = gmres(operator, source, rtol=_RESIDUAL, restart=30, maxiter=100)
    if failed:
        raise ArithmeticError("GMRES did not converge")
    return np.asarray(solution / diagonal).reshape(-1, size, size)
