"""Diagnostics of a run, and the statistical reasons not to trust its error bars."""

import numpy as np

from hpcbold._types import Array, Tree
from hpcbold._statistics.autocorrelation import Blocking
from hpcbold._statistics.jackknife import leave_one_out, standard_error
from hpcbold._observables.layout import Layout, Sections

POOR_SIGN = 0.02
#: With fewer independent bins, an error bar is itself uncertain by over an eighth.
ENOUGH_BINS = 32
#: The same for the independent samples that a slow observable has had: uncertain by a fifth.
_ENOUGH_TIMES = 16
#: With a larger relative error of Z, a ratio by it has no meaningful error bar.
_UNUSABLE_Z = 0.2
_COARSE_RESUMMATION = 1e-5
#: Among independent bins, noise gives an autocorrelation time of up to about this many.
_RESOLVED_TIME = 1.0


def remedy(method: str) -> str:
    """Return what to do about a doubtful run of this expansion."""
    other = '"bold-nca", which suits insulators' if method == "cthyb" else '"cthyb", for a metal'
    return f"Run longer, or try solver.expansion = {other}."


def partition_error(parts: Sections) -> float:
    """Return the relative error of Z's estimate."""
    z = leave_one_out(parts.totals["reference"] + parts.totals["z"])
    if np.any(z <= 0):
        return np.inf
    steps = leave_one_out(parts.totals["steps"])
    return float(standard_error(z / z[0] * steps[0] / steps))


def is_unusable(parts: Sections) -> bool:
    return not partition_error(parts) < _UNUSABLE_Z


def find_doubts(parts: Sections, bins: int, blocks: Blocking, unvisited: Array) -> dict[str, str]:
    """Return the warnings by their flags, each still without its remedy."""
    totals, doubts = parts.totals, {}
    sign = totals["signed"].sum() / max(totals["absolute"].sum(), 1e-300)
    if is_unusable(parts):
        doubts["poor_sign"] = (
            f"The sign ({sign:.2g}) is too small, or the run too short, to give an answer: "
            "the values mean nothing, and the error bars span the whole range."
        )
    elif sign < POOR_SIGN:
        doubts["poor_sign"] = f"The sign is poor ({sign:.2g}), so all errors are large."
    if bins < ENOUGH_BINS:
        doubts["few_bins"] = f"There are only {bins} bins, so all error bars are rough."
    elif blocks.slowest > _RESOLVED_TIME and bins / (2 * blocks.slowest) < _ENOUGH_TIMES:
        doubts["short_bins"] = (
            f"The run is only {bins / blocks.slowest:.0f} autocorrelation times long. All error "
            "bars were widened, but may still be too small."
        )
    if unvisited.any():
        doubts["unvisited"] = (
            f"The worm has not reached {unvisited.any(axis=0).mean():.0%} of the τ cells, so G of "
            f"the flavors {np.flatnonzero(unvisited.any(axis=1)).tolist()} is not measured there. "
            "A fixed solver.eta can cause that."
        )
    if totals["refused"].sum() > 0:
        doubts["refused"] = (
            "Some configurations were past the range of floating-point numbers, or had too many "
            "crossings to sum, and were left out: every value may be biased."
        )
    return doubts


def resummation_warning(error: float) -> dict[str, str]:
    if error <= _COARSE_RESUMMATION:
        return {}
    return {
        "resummation": (
            f"The propagators are accurate to {error:.0e} only. Sampled error bars include that."
        )
    }


def autocorrelation_steps(
    parts: Sections, probabilities: Array, blocks: Blocking, bin_steps: float
) -> float:
    """Return the longest autocorrelation time of any observable, in steps of one chain.

    A time longer than a bin shows in the series of bins. A shorter one shows in the samples of
    `probabilities`: for a quantity that is 0 or 1, error² = 2τ p (1 − p) / steps.
    """
    totals = parts.totals
    in_z = leave_one_out(parts.sectors[:, 0].sum(axis=-1))
    in_z = in_z / np.maximum(leave_one_out(totals["measurements"]), 1)
    samples = np.column_stack([probabilities, in_z])
    variances = np.maximum(samples[0] * (1 - samples[0]), 0.01)  # a rare state sets no time
    short = np.max(standard_error(samples) ** 2 / variances) * totals["steps"].sum() / 2
    long = blocks.slowest * bin_steps
    return float(long if blocks.slowest > _RESOLVED_TIME else min(short, long))


def find_diagnostics(parts: Sections, layout: Layout) -> Tree:
    totals, moves = parts.totals, parts.moves.sum(axis=0)
    diagnostics = {
        "mean_order": float(totals["lines"].sum() / max(totals["measurements"].sum(), 1)),
        "work": float(totals["work"].sum()),
        "round_trips": int(moves[layout.moves.index("round_trip"), 1]),
    }
    for name, (proposed, accepted) in zip(layout.moves, moves, strict=True):
        if proposed:
            diagnostics[f"acceptance/{name}"] = float(accepted / proposed)
    return diagnostics
