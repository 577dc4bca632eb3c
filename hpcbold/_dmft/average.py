"""What a loop keeps of each iteration's quantities, and the estimates that they give together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcbold._dmft.convergence import WINDOW, standing
from hpcbold._dmft.lattice import Lattice, Residual
from hpcbold._dmft.probes import probe
from hpcbold._dmft.solution import Solved, at_fixed_point, earlier_secants
from hpcbold._dmft.state import State
from hpcbold._observables.estimator import Estimator
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.jackknife import merged
from hpcbold._types import Array, Tree
from hpcbold.analysis._combine import OF_THE_EXPANSION
from hpcbold.analysis._result import Result

#: The deviations kept of an iteration. Those of a window are then about as many as one run has.
_ROWS = 16
_ON_GRIDS = ("G_tau", "G_iw")


@dataclass(frozen=True, eq=False)
class Average:
    count: int  # of the iterations that were averaged
    entered: list[int]  # those, and the earlier ones that gave slopes
    quantities: dict[str, Estimate]
    mu: Estimate
    log_error: float  # the largest error of log Δ at the solution


def with_result(state: State, result: Result, of_step: Array, *, anew: bool) -> State:
    """Keep the present iteration's quantities, and the deviations `of_step` that go with theirs.

    Iterations before the window keep their means alone. With `anew`, the average begins here.
    """
    latest = {
        _key(name): {"mean": np.asarray(one.mean)} | _packed(one.deviations)
        for name, one in result.quantities.items()
        if name not in OF_THE_EXPANSION
    }
    window = {
        key: earlier
        if int(key) > state.iteration - WINDOW
        else {name: {"mean": earlier[name]["mean"]} for name in latest if name in earlier}
        for key, earlier in state.window.items()
        # A loop may be resumed with other grids.
        if all(earlier[name]["mean"].shape == latest[name]["mean"].shape for name in _ON_GRIDS)
    }
    window[str(state.iteration)] = latest | {"step": _packed(of_step)}
    return replace(
        state, window=window, averaged_from=state.iteration if anew else state.averaged_from
    )


def in_a_row(state: State) -> int:
    """Return how many of the last iterations, up to a window, may be averaged."""
    most = min(WINDOW, state.iteration + 1 - state.averaged_from)
    return next((n for n in range(most) if str(state.iteration - n) not in state.window), most)


def average(
    state: State,
    lattice: Lattice,
    last: Result,
    progress: Callable[[str], None],
    *,
    converged: bool,
) -> Average:
    """Return the solution's quantities, from the iterations that stood still up to the `last`.

    A loop that has not converged may be anywhere, and is not extrapolated. The way that seems to be
    left, or its last change if that is more, is one more deviation.
    """
    count, trail = min(max(standing(state.trail), 1), in_a_row(state)), state.trail
    kept = {
        int(key): {
            name: one[_key(name)] for name in (*last.quantities, "step") if _key(name) in one
        }
        for key, one in state.window.items()
    }
    # A loop that an earlier version began lacks the newer quantities.
    names = [name for name in last.quantities if all(name in one for one in kept.values())]
    averaged = range(len(trail) - count, len(trail))
    # In a cold gap G scatters by factors, since it follows the bath. So it is split into the bath's
    # size, whose logarithm is linear in the point, and the rest.
    size = {k: lattice.log_sizes(trail[k].point, last.tau) for k in kept}

    def linear(means: Tree, residual: Residual) -> Tree:
        logs, mu = lattice.log_sizes(residual.point, last.tau), residual.point + residual.step
        return means | {"G_tau": means["G_tau"] / np.exp(logs), "size": logs, "mu": mu[-1].real}

    def observe(solved: Estimator, residual: Residual) -> Tree:
        found = solved.estimate(None, last.tau, len(last.omega_n)).quantities
        return linear({name: found[name].mean for name in names}, residual)

    def rows(k: int) -> Tree:
        found = {name: _unpacked(kept[k][name]) for name in (*names, "step")}
        found["G_tau"] /= np.exp(size[k])
        return found | {"size": np.zeros(found["G_tau"].shape), "mu": found["step"][:, -1].real}

    values = {k: linear({n: one[n]["mean"] for n in names}, trail[k]) for k, one in kept.items()}
    whole = [k for k in averaged if "step" in kept[k]]  # older checkpoints have no deviations
    probes = probe(lattice, state.mu, state.problem.hybridization, progress, observe)
    # NCA's G(iω) can be far from the true one, but its relative changes of G(τ) are good.
    of_green = probes["move"] + probes["change"]
    probes["G_iw"] = lattice.green_changes(trail[-1].point, of_green, last.omega_n)
    solved = at_fixed_point(trail, count, values, [rows(k) for k in whole], probes)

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
    scales = {"G_tau": unit / np.exp(size[state.iteration])}
    for name in names:
        mean, deviations = finished(solved[name]), solved[name].deviations
        if not converged:
            moved = mean - kept.get(averaged[0] - 1, kept[averaged[-1]])[name]["mean"]
            left = np.where(np.abs(moved) > np.abs(solved[name].shift), moved, solved[name].shift)
            deviations = np.concatenate([deviations, left[None]])
        quantities[name] = _estimate(quantities[name], mean, deviations, scales.get(name, 1.0))
    of_mu = np.append(solved["mu"].deviations, solved["mu"].shift * (not converged))
    mu = Estimate(finished(solved["mu"]), of_mu, np.zeros(()))
    log_error = float(np.linalg.norm(logs.deviations, axis=0).max())
    entered = sorted([*earlier_secants(trail, count, kept), *averaged])
    return Average(count, entered, quantities, mu, log_error)


def _estimate(last: Estimate, mean: Array, deviations: Array, scale: Array | float) -> Estimate:
    """Return a quantity of the loop, with the allowance of the `last` iteration.

    Allowances do not average out. That of G(τ) is relative, and takes the `scale` of the solution.
    """
    parts = {cause: scale * part for cause, part in last.systematic_parts.items()}
    return Estimate(mean, deviations, scale * last.systematic, parts)


def _key(path: str) -> str:
    """A slash would nest the quantity in the checkpoint."""
    return path.replace("/", ".")


def _packed(deviations: Array) -> Tree:
    """Return `_ROWS` deviations with the same covariance, for the elements that have any."""
    count, varying = len(deviations), np.asarray(np.any(deviations != 0, axis=0))
    rows = deviations[:, varying]
    if count > _ROWS:  # the rows add up to 0, so the fewer they are, the more they lack
        rows = merged(rows, _ROWS) * np.sqrt((1 - 1 / count) / (1 - 1 / _ROWS))
    return {"varying": varying, "rows": np.pad(rows, [(0, _ROWS - len(rows)), (0, 0)])}


def _unpacked(packed: Tree) -> Array:
    deviations = np.zeros((_ROWS, *packed["varying"].shape), packed["rows"].dtype)
    deviations[:, packed["varying"]] = packed["rows"]
    return deviations
