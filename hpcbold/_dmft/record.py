"""The history of a loop, and its result."""

from dataclasses import replace

import numpy as np

from hpcbold._dmft.convergence import WINDOW, in_noise_units, is_converged, typical_noise
from hpcbold._dmft.course import Course
from hpcbold._dmft.solution import Average
from hpcbold._types import Tree
from hpcbold.analysis._result import Result

#: With a larger error of log G, a value three errors too low would miss by six of its error bars.
_LOPSIDED = 0.4
#: A smaller moment would be printed as 0.
_VISIBLE_MOMENT = 5e-5


def extended(
    history: Tree, course: Course, row: Tree, warnings: dict[str, str], *, noisy: bool
) -> Tree:
    """Return the history up to the present iteration, which has the values `row`."""
    last, ended = course.trail[-1], course.iteration
    noise = typical_noise(last)
    row = row | {"change": noise * in_noise_units(last.step, last.noise), "noise": noise * noisy}
    # The iterations of an earlier version lack the newer values.
    arrays = {
        name: np.concatenate(
            [history.get(name, np.full((ended, *np.shape(x)), np.nan))[:ended], [x]]
        )
        for name, x in row.items()
    }
    warned = history.get("warnings", {}) | {str(ended + 1): warnings}
    whole = not noisy or course.in_a_row == WINDOW
    converged = whole and is_converged(course.trail, noisy=noisy)
    return arrays | {"warnings": warned, "converged": converged}


def last_line(history: Tree, sites: list[int]) -> str:
    """Return the latest iteration in one line, with the values of these sites."""
    now = {name: x[-1] for name, x in history.items() if isinstance(x, np.ndarray)}
    number, parts = len(history["mu"]), [f"μ = {now['mu']:.6g}"]
    for site in sites:
        text = f"site {site}: " * (len(sites) > 1) + f"n = {now['impurity_density'][site]:.5f}"
        if "lattice_density" in now:
            text += f" (impurity), {now['lattice_density'][site]:.5f} (lattice)"
        if abs(now["moment"][site]) > _VISIBLE_MOMENT:
            text += f", moment {now['moment'][site]:.4f}"
        weights = " ".join(dict.fromkeys(f"{z:.3f}" for z in now["Z"][site]))
        text += f", Z = {weights}, G(β/2) = {now['site_g_half'][site]:.5g}"
        parts.append(text + f", sign {now['sign'][site]:.2f}" * bool(now["noise"]))
    text = f"change {now['change']:.1e}" + f", noise {now['noise']:.1e}" * bool(now["noise"])
    if now.get("effort", 1) < 1:
        text += f", 1/{1 / now['effort']:.0f} of [run]"
    text += ", a probe of the slopes" * bool(now.get("probe"))
    if flags := history["warnings"][str(number)]:
        text += f", flagged {', '.join(flags)}"
    return f"DMFT iteration {number}: {'; '.join([*parts, text])}"


def final_result(result: Result, history: Tree, average: Average | None) -> Result:
    """Complete a result with the loop's history and warnings. Only a sampled loop is averaged."""
    summary = {"averaged": 1, "mu_mean": float(history["mu"][-1]), "mu_error": 0.0}
    if average:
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
