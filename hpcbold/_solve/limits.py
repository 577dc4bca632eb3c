"""The refusal of models that are too large."""

from hpcbold._errors import InputError
from hpcbold._job.schema import Solver
from hpcbold._methods.common import tables
from hpcbold._methods.resummation.expansions import PROPAGATORS, is_sampled
from hpcbold._methods.resummation.work import bytes_for
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._numerics.graded import TERMS

#: The memory that the resummation may take, on rank 0.
MOST_BYTES = 8 << 30
#: A table of P with fewer cells would be too coarse for any model.
_FEWEST_CELLS = 128


def check_size(problem: Problem, solver: Solver) -> None:
    space = LocalSpace(problem)
    approximation = "oca" if PROPAGATORS.get(solver.expansion) == "oca" else "nca"
    needs = [(f"its {approximation.upper()}", bytes_for(problem, space, approximation), MOST_BYTES)]
    if is_sampled(solver.expansion) and space.dims.max() > 1:
        size = _FEWEST_CELLS * TERMS * space.packed_size * space.dtype.itemsize
        needs.append(("each rank's table of propagators", size, tables.MOST_BYTES))
    for what, needed, limit in needs:
        if needed > limit:
            lighter = ', or set solver.expansion = "bold-nca"' if approximation == "oca" else ""
            raise InputError(
                f"model.orbitals = {problem.n_flavors // 2} gives blocks of up to "
                f"{space.dims.max()} states, and {what} would need {needed / 2**30:.1f} GB of "
                f"memory; the limit is {limit / 2**30:g} GB. Use fewer orbitals, a density-density "
                f"interaction, or a basis in which Δ and model.one_body are diagonal{lighter}"
            )
