"""The history of a loop, and its result."""

from dataclasses import replace

import numpy as np

from hpcbold._dmft.convergence import (
    WINDOW,
    averaged,
    in_noise_units,
    is_converged,
    last_in_motion,
    standing,
    typical_noise,
)
from hpcbold._dmft.state import State
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Tree
from hpcbold.analysis._combine import OF_THE_EXPANSION
from hpcbold.analysis._result import Result


def with_result(state: State, result: Result, *, anew: bool) -> State:
    """Keep the quantities of the present iteration, and of those that may be averaged with it.

    With `anew`, the average begins at this iteration.
    """
    latest = {
        name: {"mean": one.mean, "error": one.error}
        for name, one in result.quantities.items()
        if name not in OF_THE_EXPANSION
    }
    moving = last_in_motion(state.trail)[0]
    window = {
        key: earlier
        for key, earlier in state.window.items()
        if (int(key) > state.iteration - (1 if anew else WINDOW) or int(key) == moving)
        # A loop may be resumed with other grids.
        and all(earlier[name]["mean"].shape == latest[name]["mean"].shape for name in latest)
    }
    return replace(state, window=window | {str(state.iteration): latest})


def extended(history: Tree, state: State, found: dict[str, Estimate], *, noisy: bool) -> Tree:
    """Return the history up to the present iteration, whose G is on the loop's own times."""
    last, green = state.trail[-1], found["G_tau"].mean
    noise = typical_noise(last)
    row = {
        "mu": state.mu,
        "filling": found["density"].mean.sum(),
        "double_occupancy": np.diag(found["density_density"].mean, 1)[::2].mean(),
        "g_half": np.diag(green[len(green) // 2]).real.mean(),
        "change": noise * in_noise_units(last.step, last.noise),
        "noise": noise if noisy else 0.0,
    }
    arrays = {k: np.append(history.get(k, [])[: state.iteration], v) for k, v in row.items()}
    whole = not noisy or _in_a_row(state) == WINDOW
    return arrays | {"converged": whole and is_converged(state.trail, noisy=noisy)}


def final_result(result: Result, state: State, history: Tree, *, noisy: bool) -> Result:
    """Return the last iteration's result, averaged with those before it that stood still."""
    window = [state.window[key] for key in sorted(state.window, key=int)]
    count = min(max(standing(state.trail), 1), _in_a_row(state)) if noisy else 1
    quantities, warnings = dict(result.quantities), dict(result.warnings)
    moving, step = last_in_motion(state.trail)
    earlier = {name: one["mean"] for name, one in state.window.get(str(moving), {}).items()}
    for name in window[-1] if noisy else ():
        latest = [each[name] for each in window[-count:]]
        one = averaged(quantities[name], latest, earlier.get(name), step)
        if count < WINDOW and len(window) > count:
            # The loop was still moving, by at least as much as it last did.
            moved = np.abs(window[-count - 1][name]["mean"] - one.mean)
            one = replace(one, systematic=np.hypot(one.systematic, moved))
        quantities[name] = one
    if not history["converged"]:
        warnings["not_converged"] = _not_converged(history, noisy)
    mu = history["mu"][-count:]
    exact = Estimate(mu[-1], np.zeros(0), np.zeros(()))
    values = [{"mean": x, "error": 0} for x in mu]
    solution = averaged(exact, values, history["mu"][moving], step)
    summary = {"averaged": count, "mu_mean": float(solution.mean)}
    summary["mu_error"] = float(solution.error) if np.ptp(mu) else 0.0
    return replace(result, quantities=quantities, warnings=warnings, dmft=history | summary)


def _in_a_row(state: State) -> int:
    """Return how many of the last iterations, up to a window, have kept their quantities."""
    return next((n for n in range(WINDOW) if str(state.iteration - n) not in state.window), WINDOW)


def _not_converged(history: Tree, noisy: bool) -> str:
    change, noise = history["change"][-1], history["noise"][-1]
    text = (
        f"the DMFT loop has not converged in dmft.iterations = {len(history['mu'])}: G(τ) last "
        f"changed by {change:.2g} of its size"
    )
    if noisy:
        text += f", its noise is {noise:.2g}, and it must stand still for {WINDOW} iterations"
    advice = "raise dmft.iterations"
    if noise > 0.05:
        advice += ", lower the noise by the limits of [run]"
    return f"{text}. The errors do not cover the way that is left: {advice}, and run again to go on"
