"""How well the chains have mixed: where they have been, and how long they remember."""

import numpy as np

from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import ACCEPTED, IN_Z, PROPOSED, SECTORS, WINDOWS, Layout
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.jackknife import leave_one_out, standard_error
from hpcbold._statistics.schema import Shape
from hpcbold._types import Tree

#: With fewer bins, an error bar is itself uncertain by over an eighth.
_ENOUGH_BINS = 32
#: The same for the independent samples that a slow observable has had: uncertain by a fifth.
_ENOUGH_TIMES = 16
#: Among independent bins, noise gives an autocorrelation time of up to about this many.
_RESOLVED_TIME = 1.0
#: A state that is rarer than this sets no autocorrelation time.
_RAREST = 0.01


def shapes(layout: Layout) -> dict[str, Shape]:
    groups = int(layout.group_of.max()) + 1
    return {
        "work": Shape(),  # a count of operations, which `auto` reads in place of a clock
        "measurements": Shape(),
        "lines": Shape(),  # their number, summed over the measurements
        "worm_part": Shape(),  # how much of what the worm saw was the worm's to measure
        "refused": Shape(),  # configurations that were past the range or the reach of the kernel
        "sectors": Shape((1 + groups * WINDOWS, len(SECTORS))),  # visits
        "visits": Shape((len(layout.group_of), layout.cells)),  # of the worm
    }


def estimates(run: Evaluation) -> dict[str, Estimate]:
    return {}


def warnings(run: Evaluation) -> dict[str, str]:
    found, bins, slow = {}, run.bin_count, run.blocks.slow
    if bins < _ENOUGH_BINS:
        found["few_bins"] = f"There are only {bins} bins, so all error bars are rough."
    elif slow > _RESOLVED_TIME and bins / (2 * slow) < _ENOUGH_TIMES:
        found["short_bins"] = (
            f"The run is only {bins / slow:.0f} autocorrelation times long. All error bars "
            "were widened, but may still be too small."
        )
    if (unvisited := run.unvisited_cells).any():
        found["unvisited"] = (
            f"The worm has not reached {unvisited.any(axis=0).mean():.0%} of the τ cells, so G of "
            f"the flavors {np.flatnonzero(unvisited.any(axis=1)).tolist()} is not measured there. "
            "A fixed solver.eta can cause that."
        )
    if run.sums["refused"].any():
        found["refused"] = (
            "Some configurations were past the range of floating-point numbers, or had too many "
            "crossings to sum, and were left out: every value may be biased."
        )
    return found


def diagnostics(run: Evaluation, chains: int) -> Tree:
    sums = run.sums
    found = {
        "autocorrelation_steps": _autocorrelation_steps(run, chains),
        "independent_bins": run.blocks.regressed,
        "mean_order": float(sums["lines"].sum() / max(sums["measurements"].sum(), 1)),
        "work": float(sums["work"].sum()),
    }
    if np.isfinite(run.round_trips):
        found["round_trips"] = int(run.round_trips)
    for name in (name for name in sums if name.startswith("moves/")):
        counts = sums[name].sum(axis=0)
        if counts[PROPOSED]:
            found[name.replace("moves", "acceptance")] = float(counts[ACCEPTED] / counts[PROPOSED])
    return found


def _autocorrelation_steps(run: Evaluation, chains: int) -> float:
    """Return the longest autocorrelation time of any observable, in steps of one chain.

    A time longer than a bin shows in the series of bins. A shorter one shows in the densities and
    the occupation states: for a quantity that is 0 or 1, error² = 2τ p (1 − p) / steps.
    """
    sums, described, steps = run.sums, run.described, run.sums["steps"].sum()
    long = run.blocks.slowest * steps / run.bin_count / chains
    if run.blocks.slowest > _RESOLVED_TIME:
        return float(long)
    in_z = leave_one_out(sums["sectors"][:, IN_Z].sum(axis=-1))
    in_z = in_z / np.maximum(leave_one_out(sums["measurements"]), 1)
    states = described.probabilities(run.measured.density_matrix)
    samples = np.column_stack([states, states @ described.occupations, in_z])
    variances = np.maximum(samples[0] * (1 - samples[0]), _RAREST)
    return float(min(np.max(standard_error(samples) ** 2 / variances) * steps / 2, long))
