"""The history of a loop, and its result."""

from dataclasses import replace

import numpy as np

from hpcbold._dmft.average import Average, in_a_row
from hpcbold._dmft.convergence import WINDOW, in_noise_units, is_converged, typical_noise
from hpcbold._dmft.state import State
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Tree
from hpcbold.analysis._result import Result

#: With a larger error of log G, a value three errors too low would miss by six of its error bars.
_LOPSIDED = 0.4


def extended(
    history: Tree,
    state: State,
    found: dict[str, Estimate],
    warnings: dict[str, str],
    *,
    noisy: bool,
) -> Tree:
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
    warned = history.get("warnings", {}) | {str(state.iteration + 1): warnings}
    whole = not noisy or in_a_row(state) == WINDOW
    converged = whole and is_converged(state.trail, noisy=noisy)
    return arrays | {"warnings": warned, "converged": converged}


def final_result(result: Result, history: Tree, average: Average | None) -> Result:
    """Return the loop's result, from its last iteration's and the average of a sampled loop."""
    summary = {"averaged": 1, "mu_mean": float(history["mu"][-1]), "mu_error": 0.0}
    if average:
        result = replace(result, quantities=average.quantities)
        summary["averaged"] = average.count
        if np.any(average.mu.deviations):
            summary |= {"mu_mean": float(average.mu.mean), "mu_error": float(average.mu.error)}
    warnings = _warnings_of(average.entered if average else [len(history["mu"]) - 1], history)
    if not history["converged"]:
        warnings["not_converged"] = _not_converged(history, noisy=bool(average))
    elif average and average.log_error > _LOPSIDED:
        warnings["rough_gap"] = (
            f"where G(τ) is smallest, the DMFT loop fixes it only to a factor of "
            f"{np.exp(average.log_error):.2g}, so its error bar is too short toward larger |G|: "
            "lower the noise by the limits of [run], and run again to go on"
        )
    return replace(result, warnings=warnings, dmft=history | summary)


def _warnings_of(iterations: list[int], history: Tree) -> dict[str, str]:
    """Return the warnings of these iterations, each with its numbers and its latest words."""
    texts: dict[str, dict[str, str]] = {}
    for number in (str(iteration + 1) for iteration in iterations):
        for flag, text in history["warnings"].get(number, {}).items():
            texts.setdefault(flag, {})[number] = text
    return {
        flag: f"in DMFT iteration{'s' * (len(found) > 1)} {', '.join(found)}: "
        + [*found.values()][-1]
        for flag, found in texts.items()
    }


def _not_converged(history: Tree, *, noisy: bool) -> str:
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
    return (
        f"{text}. The errors may not cover the way that is left: {advice}, and run again to go on"
    )
