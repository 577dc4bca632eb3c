"""The refusal of models that are too large."""

import numpy as np

from hpcbold._errors import InputError
from hpcbold._job.schema import Solver
from hpcbold._methods.common import tables
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.expansions import PROPAGATORS, is_sampled
from hpcbold._methods.resummation.work import Work
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._numerics.graded import TERMS
from hpcbold._solve.basis import candidates
from hpcbold._statistics.ledger import most_bins

#: The memory that the resummation or the bins may take, on rank 0.
MOST_BYTES = 8 << 30
#: A table of P with fewer cells would be too coarse for any model.
_FEWEST_CELLS = 128
#: The jackknife holds about so many arrays as large as the bins.
_COPIES_OF_BINS = 8


def check_size(problem: Problem, solver: Solver) -> None:
    """Refuse a model that is too large in every basis that it may be sampled in."""
    expansion = "cthyb" if solver.expansion == "auto" else solver.expansion
    if not excess(problem, LocalSpace(problem), expansion):
        return
    smallest = min(candidates(problem, solver, Budget()), key=lambda one: one.space.packed_size)
    if need := excess(smallest.problem, smallest.space, expansion):
        lighter = ""
        for other in ("cthyb", "bold-nca"):
            if not excess(smallest.problem, smallest.space, other):
                lighter = f', or set solver.expansion = "{other}"'
        raise InputError(
            f"model.orbitals = {problem.n_flavors // 2} gives blocks of up to "
            f"{smallest.space.dims.max()} states, and {need}. Use fewer orbitals or a "
            f"density-density interaction, or make Δ and model.one_body diagonal{lighter}"
        )


def excess(problem: Problem, space: LocalSpace, expansion: str) -> str:
    """Say what would not fit into the memory, if anything."""
    packed = space.packed_size * space.dtype.itemsize
    components = int(np.sum(space.group_of[:, None] == space.group_of))
    of_bins = packed * (_COPIES_OF_BINS * most_bins(packed // 8) + 2 * components)
    needs = [("the bins of its density matrix", of_bins, MOST_BYTES)] * is_sampled(expansion)
    if expansion != "cthyb":
        what = PROPAGATORS[expansion]
        needs.insert(0, (f"its {what.upper()}", Work(problem, space).bytes(what), MOST_BYTES))
        if is_sampled(expansion) and space.dims.max() > 1:
            size = _FEWEST_CELLS * TERMS * packed
            needs.append(("each rank's table of propagators", size, tables.MOST_BYTES))
    for what, needed, limit in needs:
        if needed > limit:
            return (
                f"{what} would need {needed / 2**30:.1f} GB of memory; the limit is "
                f"{limit / 2**30:g} GB"
            )
    return ""
