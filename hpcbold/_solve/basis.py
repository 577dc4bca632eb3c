"""`solver.basis`: the basis of the flavors in which a problem is sampled."""

import numpy as np

from hpcbold._driver.method import Log
from hpcbold._job.schema import Solver
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.expansions import is_sampled
from hpcbold._model.bases import candidate_bases
from hpcbold._model.problem import Problem
from hpcbold._solve import methods

#: A basis whose packed operators are this many times longer than another's is not tried.
_TOO_LARGE = 6
#: No basis brings larger blocks within reach but in rare cases, and the search would take a minute.
_LARGEST_BLOCK = 1000
#: Where Δ and h are diagonal as given, another basis must shorten them by this factor.
_WORTH_A_LOOK = 1.4
#: The work of a trial, which takes about a quarter of a second; a third of it is the warm-up.
_WORK, _STRIDE = 2e8, 4096
#: A later candidate must be this much better, since a trial is noisy.
_MARGIN = 1.2


def candidates(problem: Problem, solver: Solver, budget: Budget) -> list[Describer]:
    """Return the problem in each basis that is worth trying, the given one first if it is."""
    may_sketch = solver.expansion in ("auto", "cthyb")
    given = Describer(problem, may_sketch=may_sketch, budget=budget)
    is_plain = _is_diagonal(problem.hybridization.pattern) and _is_diagonal(problem.one_body)
    has_choice = solver.basis == "auto" and is_sampled(solver.expansion)
    if not has_choice or not 1 < given.space.dims.max() <= _LARGEST_BLOCK:
        return [given]
    others = [given.in_basis(basis) for basis in candidate_bases(problem)]
    if is_plain:
        others = [x for x in others if _WORTH_A_LOOK * _size(x) < _size(given)]
    least = min(map(_size, [given, *others]))
    return [one for one in (given, *others) if _size(one) <= _TOO_LARGE * least]


def choose_basis(
    problem: Problem, solver: Solver, seed: np.random.SeedSequence, log: Log, budget: Budget
) -> Describer:
    """Take the basis in which a short run of `cthyb` needs the least work / sign².

    A bold expansion that is asked for by name takes one that makes Δ diagonal, in no larger blocks.
    """
    found = candidates(problem, solver, budget)
    best, costs = found[0], ""
    if solver.expansion not in ("auto", "cthyb"):
        plain = [x for x in found if _is_diagonal(x.problem.hybridization.pattern)]
        is_plain = _is_diagonal(best.problem.hybridization.pattern)
        best = min([best, *plain] if is_plain else [*plain, best], key=_size)
    elif len(found) > 1:
        trials, least = [_trial(one, solver, seed, log) for one in found], np.inf
        for one, (sign, work) in zip(found, trials, strict=True):
            if _MARGIN * work / sign**2 < least:
                best, least = one, work / sign**2
        signs = [sign for sign, _ in trials]
        costs = f", with a sign of about {signs[found.index(best)]:.2f}"
        costs += f" against {signs[0]:.2f} as given" * (found[0].rotation == {})
    if best.rotation:
        log(f"sampling in a rotated basis{costs}; the results are in the job's own")
    return best


def _trial(
    describer: Describer, solver: Solver, seed: np.random.SeedSequence, log: Log
) -> tuple[float, float]:
    """Return the sign, or its noise if that is more, and the work to renew a diagram of Z."""
    setup = methods.set_up(describer, "cthyb", solver)
    methods.compile_kernel(setup, log)
    chain = methods.new_chain(setup, seed)
    for work in (_WORK / 3, 2 * _WORK / 3):
        chain.take_bin()
        while chain.sums["work"] < work:
            chain.advance(_STRIDE)
    sums = {name: float(x) for name, x in chain.sums.items() if not x.shape}
    count, lines = sums["z_absolute"] + 1, sums["lines"] / (sums["measurements"] + 1)
    sign = max(sums["z"] / count, count**-0.5)
    return sign, (1 + lines) * sums["work"] / sums["steps"]


def _size(describer: Describer) -> int:
    return describer.space.packed_size * describer.problem.dtype.itemsize


def _is_diagonal(matrix: np.ndarray) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)))
