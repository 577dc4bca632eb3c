"""The estimates that the iterations on the Bethe lattice give together."""

from collections.abc import Callable

import numpy as np

from hpcbold._dmft.bethe.lattice import Lattice
from hpcbold._dmft.bethe.probes import probe
from hpcbold._dmft.bethe.state import State
from hpcbold._dmft.residual import Residual
from hpcbold._dmft.solution import Average, Solved, at_fixed_point, entering, settled
from hpcbold._observables.estimator import Estimator
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array, Tree
from hpcbold.analysis._combine import OF_THE_EXPANSION
from hpcbold.analysis._result import Result


def average(
    state: State,
    lattice: Lattice,
    last: Result,
    progress: Callable[[str], None],
    *,
    converged: bool,
) -> Average:
    """Return the solution's quantities, from the iterations that stood still up to the `last`."""
    count, trail = len(state.averaged), state.trail
    names = [name for name in last.quantities if state.has(name)]
    kept = state.means(names)
    # In a cold gap G scatters by factors, since it follows the bath. So it is split into the bath's
    # size, whose logarithm is linear in the point, and the rest.
    size = {k: lattice.log_sizes(trail[k].point, last.tau) for k in kept}

    def linear(means: Tree, residual: Residual) -> Tree:
        logs, mu = lattice.log_sizes(residual.point, last.tau), residual.point + residual.step
        return means | {"G_tau": means["G_tau"] / np.exp(logs), "size": logs, "mu": mu[-1].real}

    def observe(solved: Estimator, residual: Residual) -> Tree:
        found = solved.estimate(None, last.tau, len(last.omega_n)).quantities
        found = last.quantities | found  # NCA has no G2, which so gets no slope
        return linear({name: found[name].mean for name in names}, residual)

    def rows(k: int, found: Tree) -> Tree:
        found["G_tau"] /= np.exp(size[k])
        return found | {"size": np.zeros(found["G_tau"].shape), "mu": found["step"][:, -1].real}

    values = {k: linear(one, trail[k]) for k, one in kept.items()}
    probes = probe(
        lattice, state.mu, state.problem.hybridization, progress, observe, "chi_tau" in names
    )
    # NCA's G(iω) can be far from the true one, but its relative changes of G(τ) are good.
    of_green = probes["move"] + probes["change"]
    probes["G_iw"] = lattice.green_changes(trail[-1].point, of_green, last.omega_n)
    deviations = [rows(*each) for each in state.deviations(names).items()]
    solved = at_fixed_point(trail, count, values, deviations, probes)

    def finished(one: Solved) -> Array:
        return one.mean + one.shift * converged

    ratio, logs = solved["G_tau"], solved["size"]
    unit, rest = np.exp(finished(logs)), finished(ratio)
    solved["G_tau"] = Solved(
        unit * rest,
        unit * (ratio.shift + rest * logs.shift) * (not converged),
        unit * (ratio.deviations + rest * logs.deviations),
    )
    quantities = {k: x for k, x in last.quantities.items() if k in (*names, *OF_THE_EXPANSION)}
    scales = {"G_tau": unit / np.exp(size[state.iteration])}  # its allowance is relative
    before = kept.get(state.averaged[0] - 1, kept[state.iteration])
    for name in names:
        scale = scales.get(name, 1.0)
        quantities[name] = settled(
            quantities[name], solved[name], before[name], converged=converged, scale=scale
        )
    of_mu = np.append(solved["mu"].deviations, solved["mu"].shift * (not converged))
    mu = Estimate(finished(solved["mu"]), of_mu, np.zeros(()))
    log_error = float(np.linalg.norm(logs.deviations, axis=0).max())
    return Average(count, entering(state), [quantities], mu, log_error)
