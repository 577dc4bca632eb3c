"""The set-up of the bold chain. Importing this does not import numba."""

from typing import TYPE_CHECKING

import numpy as np

from hpcbold._methods.common import tables
from hpcbold._methods.common.setup import sampling_setup
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.expansions import PROPAGATORS
from hpcbold._model.spin import block_weights, highest_weights
from hpcbold._numerics import graded
from hpcbold._observables.layout import G
from hpcbold._types import Tree

if TYPE_CHECKING:
    from hpcbold._methods.common.chain import WormChain

#: The measured seconds for one unit of the kernel's count of work.
SECONDS_PER_WORK = {"bold-nca": 1.4e-9, "bold-oca": 1.7e-9, "bold-tca": 2e-9, "cthyb": 1.7e-9}


def can_sample(describer: Describer, expansion: str) -> bool:
    """Its bare expansion is slower than the others, and resumes the checkpoints that have it."""
    return True


def set_up(
    describer: Describer, expansion: str, summation: str, eta: float | None
) -> tuple[Tree, Tree]:
    """Return what the estimator needs, and what the chains need."""
    problem, space, is_bare = describer.problem, describer.space, expansion == "cthyb"
    propagator = describer.propagator(PROPAGATORS[expansion])
    sampling, of_lines = sampling_setup(describer, eta, propagator.shift, is_bare=is_bare)
    cells, of_table = tables.size_for_propagator(propagator, describer.negligible)
    error, one_diagram = max(of_lines, of_table, propagator.error), summation == "diagram"
    sampling |= {"propagator": propagator.panels.to_tree(), "propagator_cells": cells}
    if is_bare:
        sampling |= {"one_diagram": 0, "known_orders": 0}
        return describer.unresummed(expansion, error), sampling
    known = describer.known_orders(PROPAGATORS[expansion])
    orders = describer.lowest_orders(propagator, known)
    integrals = graded.cell_integrals(orders[0][0], problem.beta, describer.layout.cells)
    sampling |= {"one_diagram": int(one_diagram), "known_orders": known}
    sampling["order_zero"] = -np.einsum("caa->ac", integrals[:, G]).real
    estimator = describer.with_orders(
        expansion + " diagram" * one_diagram, propagator, orders, error
    )
    if (outer := highest_weights(problem, space)) is not None:
        starts = np.abs(block_weights(space, propagator.panels(problem.beta / 2), outer))
        sampling |= {"outer": outer, "starts": starts / starts.sum()}
        estimator["highest_weights"] = 1
    return estimator | {"unboosted": int(bool(eta))}, sampling


def new_chain(setup: Tree, seed: np.random.SeedSequence, previous: Tree | None) -> "WormChain":
    from hpcbold._methods.bold.tuning import BoldTuner
    from hpcbold._methods.bold.walker import BoldWalker
    from hpcbold._methods.common.chain import WormChain

    return WormChain(setup, seed, previous, BoldWalker, BoldTuner)
