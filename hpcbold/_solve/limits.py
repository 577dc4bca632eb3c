"""The refusal of models that are too large."""

import numpy as np

from hpcbold._errors import InputError
from hpcbold._job.schema import Solver
from hpcbold._methods.common import tables
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.expansions import PROPAGATORS, is_sampled
from hpcbold._methods.resummation.work import Work
from hpcbold._model.bosons import MOST_LEVELS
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
#: The resummation numbers the local states with 16 bits.
_MOST_STATES = 1 << 16


def check_size(problem: Problem, solver: Solver) -> None:
    """Refuse a model that is too large in every basis that it may be sampled in."""
    expansion = "cthyb" if solver.expansion == "auto" else solver.expansion
    if expansion != "cthyb" and (reason := against_mode(problem, expansion)):
        raise InputError(
            f'solver.expansion = "{expansion}" takes a boson into the local space, but {reason}. '
            'Set solver.expansion = "cthyb" or "auto", which take any bosons'
        )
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


def against_mode(problem: Problem, expansion: str) -> str:
    """Say why an expansion other than `cthyb` cannot have the problem's bosons, if so."""
    if not problem.bosons:
        return ""
    if (count := len(problem.bosons.energies)) > 1:
        return f"that holds one mode, and [bosons] has {count:,}"
    problem = problem.with_mode()
    if problem.levels >= MOST_LEVELS or problem.levels << problem.n_flavors > _MOST_STATES:
        return f"this one would need {problem.levels} levels or more"
    need = excess(problem, LocalSpace(problem), expansion)
    return f"this one has {problem.levels} levels, and {need}" if need else ""


def excess_of_table(space: LocalSpace) -> str:
    """Say so if no table of P would fit into the memory."""
    size = _FEWEST_CELLS * TERMS * space.packed_size * space.dtype.itemsize * (space.dims.max() > 1)
    return _too_much("each rank's table of propagators", size, tables.MOST_BYTES)


def excess(problem: Problem, space: LocalSpace, expansion: str) -> str:
    """Say what would not fit into the memory, if anything."""
    packed = space.packed_size * space.dtype.itemsize
    components = int(np.sum(space.group_of[:, None] == space.group_of))
    of_bins = packed * (_COPIES_OF_BINS * most_bins(packed // 8) + 2 * components)
    needs = [("the bins of its density matrix", of_bins, MOST_BYTES)] * is_sampled(expansion)
    if expansion != "cthyb":
        what = PROPAGATORS[expansion]
        needs.insert(0, (f"its {what.upper()}", Work(problem, space).bytes(what), MOST_BYTES))
    found = [_too_much(*need) for need in needs]
    found += [excess_of_table(space)] * (expansion != "cthyb" and is_sampled(expansion))
    return next(filter(None, found), "")


def _too_much(what: str, needed: int, limit: int) -> str:
    sizes = f"{needed / 2**30:.1f} GB of memory; the limit is {limit / 2**30:g} GB"
    return f"{what} would need {sizes}" if needed > limit else ""
