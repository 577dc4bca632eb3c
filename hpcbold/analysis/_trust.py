"""Diagnostics of a run, and the reasons not to trust its error bars."""

import numpy as np

from hpcbold._numerics import graded
from hpcbold._numerics.partition import members
from hpcbold._types import Array, Tree
from hpcbold.analysis._jackknife import leave_one_out, standard_error
from hpcbold.analysis._layout import WINDOWS, Layout, Sections

POOR_SIGN = 0.02
ENOUGH_BINS = 32
#: With a larger relative error of Z, a ratio by it has no meaningful error bar.
_UNUSABLE_Z = 0.2
_COARSE_RESUMMATION = 1e-5
#: A bin that deviates by this many times the rms is a rare event; and how many may be missing.
_RARE, _MISSED = 4.0, 1.5
#: The measurements in a few stays of the chain at a higher order.
_FEW_STAYS = 20.0


def partition_error(parts: Sections) -> float:
    """Return the relative error of Z's estimate."""
    z = leave_one_out(parts.totals["reference"] + parts.totals["z"])
    if np.any(z <= 0):
        return np.inf
    return float(standard_error(z / z[0] * _relative(parts.totals["steps"])))


def is_unusable(parts: Sections) -> bool:
    return not partition_error(parts) < _UNUSABLE_Z


def unvisited_cells(parts: Sections, wanted: Array) -> Array:
    """Return where G (groups, cells) is large enough to sample, but was hardly met."""
    visits = graded.smoothed(parts.visits.sum(axis=0), wanted.shape[1] // 16)
    return np.asarray(wanted & (visits < 0.1))


def unseen_orders(parts: Sections, group_of: Array) -> Array:
    """Return the part of G (groups, cells) that higher orders may hold without having been met.

    This is for a constant η, where they have no boost: a few stays of the chain among the visits
    of a window, until the hits are so many that their own scatter tells.
    """
    visits, sectors = parts.visits.sum(axis=0), parts.sectors[:, 1:].sum(axis=0)
    width = visits.shape[1] // WINDOWS
    window = width * graded.smoothed(visits, 1)
    shares = (sectors[:, 2] / np.maximum(sectors[:, :3].sum(axis=1), 1)).reshape(-1, WINDOWS)
    hits = window * np.repeat(shares[group_of], width, axis=1)
    return np.asarray(_FEW_STAYS / (window + _FEW_STAYS) / (1 + hits / _FEW_STAYS))


def unseen_weight(parts: Sections) -> float:
    """Return what a state that no chain has met may still weigh in Z: a few stays of the chain."""
    totals = parts.totals
    weight = leave_one_out(totals["z_absolute"]) * _relative(totals["steps"])
    measurement = weight[0] / max(totals["z_measurements"].sum(), 1)
    return 3 * float(max(measurement, standard_error(weight) ** 2 / max(weight[0], 1e-300)))


def missed_events(deviations: Array, group_of: Array) -> Array:
    """Return what rare configurations may add to G, from relative deviations (bins, cells, F, F).

    Where a few excursions of the chain carry a part of G, a run that met none has too small an
    error. So each element may lack an event like those at nearby τ, in any element of its group:
    one that stood out of the noise there, or one that is larger than its own whole error. Gaussian
    noise that varies gently with τ has neither.
    """
    squares, cells = np.abs(deviations) ** 2, deviations.shape[1]
    near = np.abs(np.subtract.outer(range(cells), range(cells))) <= cells // 12

    def nearby(values: Array) -> Array:
        pooled = np.zeros(values.shape)
        for group in members(group_of):
            block = slice(None), group[:, None], group
            pooled[block] = np.max(near * values[block].max(axis=(1, 2)), axis=1)[:, None, None]
        return pooled

    largest = squares.max(axis=0)
    outstanding = nearby(largest - _RARE**2 * squares.mean(axis=0))
    overwhelming = nearby(largest) - squares.sum(axis=0)
    return np.asarray(_MISSED * np.sqrt(np.maximum(outstanding, overwhelming)))


def find_warnings(parts: Sections, correlation: float, unvisited: Array) -> dict[str, str]:
    totals, warnings = parts.totals, {}
    sign = totals["signed"].sum() / max(totals["absolute"].sum(), 1e-300)
    advice = 'Run longer, or try another solver.expansion: "cthyb" suits metals.'
    if is_unusable(parts):
        warnings["poor_sign"] = (
            f"The sign ({sign:.2g}) is too small, or the run too short, to give an answer: "
            f"the values mean nothing, and the error bars span the whole range. {advice}"
        )
    elif sign < POOR_SIGN:
        warnings["poor_sign"] = f"The sign is poor ({sign:.2g}), so the errors are large. {advice}"
    if len(totals) < ENOUGH_BINS:
        warnings["few_bins"] = (
            f"There are only {len(totals)} independent bins, so the error bars are rough. "
            "Run longer."
        )
    if correlation > 0:
        warnings["short_bins"] = (
            "The bins are shorter than the autocorrelation time. The error bars were widened, "
            "but may still be too small. Run longer."
        )
    if unvisited.any():
        warnings["unvisited"] = (
            f"The worm has not reached {unvisited.any(axis=0).mean():.0%} of the τ cells, "
            "so G is not measured there. Run longer, or leave solver.eta to the warm-up."
        )
    if totals["refused"].sum() > 0:
        warnings["refused"] = (
            "Some configurations were past the range of floating-point numbers, or had too many "
            f"crossings to sum, and were left out: the result may be biased. {advice}"
        )
    return warnings


def resummation_warning(error: float) -> dict[str, str]:
    if error <= _COARSE_RESUMMATION:
        return {}
    return {
        "resummation": (
            f"The propagators are accurate to {error:.0e} only. Sampled error bars include that."
        )
    }


def find_diagnostics(parts: Sections, layout: Layout) -> Tree:
    totals, moves = parts.totals, parts.moves.sum(axis=0)
    steps, count = totals["steps"].sum(), leave_one_out(totals["measurements"])
    # For a quantity that is 0 or 1, the error of the mean tells the autocorrelation time.
    in_z = leave_one_out(parts.sectors[:, 0].sum(axis=-1)) / np.maximum(count, 1)
    variance = max(in_z[0] * (1 - in_z[0]), 1 / max(count[0], 1))
    diagnostics = {
        "autocorrelation_steps": float(standard_error(in_z) ** 2 * steps / (2 * variance)),
        "independent_bins": len(totals),
        "mean_order": float(totals["lines"].sum() / max(count[0], 1)),
        "work": float(totals["work"].sum()),
    }
    for name, (proposed, accepted) in zip(layout.moves, moves, strict=True):
        if proposed:
            diagnostics[f"acceptance/{name}"] = float(accepted / proposed)
    return diagnostics


def _relative(steps: Array) -> Array:
    sums = leave_one_out(steps)
    return np.asarray(sums[0] / sums)
