"""The part of a set-up that every chain needs. It takes its scales from NCA."""

import numpy as np

from hpcbold._methods.common import tables
from hpcbold._methods.common.rungs import rung_scales
from hpcbold._methods.resummation.description import Describer
from hpcbold._types import Tree

#: No error bar is smaller than this, relatively.
_LEAST_ERROR = 1e-7


def sampling_setup(
    describer: Describer, eta: float | None, shift: float, *, is_bare: bool
) -> tuple[Tree, float]:
    """Return the set-up of a chain whose H_loc is lowered by `shift`, and its relative error."""
    lines, length = describer.lines
    cells, error = tables.size_for_lines(describer.problem, describer.negligible)
    # A bold P holds most lines, and the boosts keep the chain near order 2 at least.
    order = lines if is_bare else 2 + lines / 3
    # At half of β the other sectors are not yet as rare, so that some ranks begin in them.
    starts = np.abs(describer.survey.block_weights(describer.problem.beta / 2))
    sampling = {
        "eta": eta or 0.0,
        "lines": lines,
        "typical_length": length,
        "line_cells": cells,
        "ladder": _ladder(describer, order, shift),
        "starts": starts / starts.sum(),
    }
    return sampling, max(error, _LEAST_ERROR)


def _ladder(describer: Describer, order: float, shift: float) -> Tree:
    """Return the rungs of the tempering. The first guess of their weights is 1 / Tr P(xβ)."""
    beta = describer.problem.beta
    scales = rung_scales(order, beta * describer.energy_range)
    traces = [describer.survey.block_weights(x * beta).sum() for x in scales]
    logs = scales * beta * (describer.survey.shift - shift) - np.log(traces)
    return {"scales": scales, "log_weights": logs - logs[0], "gapped": int(describer.is_gapped)}
