"""Z, which normalises everything, with its sign and its distribution p(k) of orders.

A measurement is a physical weight over the sampled one. The sums are not normalised.
"""

import numpy as np

from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import Layout
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.jackknife import leave_one_out
from hpcbold._statistics.schema import Shape

#: At this sign a run needs 2,500 times the steps for the same error.
_POOR_SIGN = 0.02


def shapes(layout: Layout) -> dict[str, Shape]:
    return {
        "reference": Shape(),  # estimates Z's order 0, which is exactly 1; 0 where none is known
        "z": Shape(),  # the orders of Z that are not known exactly
        "z_absolute": Shape(),
        "z_measurements": Shape(),
        "signed": Shape(),  # Z + η∫G, with every order
        "absolute": Shape(),
        # [flavor, lines]: Z's absolute weight; the last entry holds all higher orders
        "orders": Shape((len(layout.group_of), layout.orders)),
    }


def estimates(run: Evaluation) -> dict[str, Estimate]:
    sign, shares = np.ones(1), np.ones((1, run.described.problem.n_flavors, 1))
    if run.is_sampled:
        sign = leave_one_out(run.sums["signed"]) / leave_one_out(run.sums["absolute"])
        orders = leave_one_out(run.sums["orders"])
        orders = orders[:, :, : np.flatnonzero(orders[0].any(axis=0)).max(initial=0) + 1]
        shares = orders / np.maximum(orders.sum(axis=2, keepdims=True), 1e-300)
    return {"sign": run.estimate(sign), "order_histogram": run.estimate(shares)}


def warnings(run: Evaluation) -> dict[str, str]:
    sign = run.sums["signed"].sum() / max(run.sums["absolute"].sum(), 1e-300)
    if run.is_unusable:
        return {
            "poor_sign": f"The sign ({sign:.2g}) is too small, or the run too short, to give an "
            "answer: the values mean nothing, and the error bars span the whole range."
        }
    poor = f"The sign is poor ({sign:.2g}), so all errors are large."
    return {"poor_sign": poor} if sign < _POOR_SIGN else {}
