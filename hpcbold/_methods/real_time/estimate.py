"""From the pool to values with errors.

An error is the root of the summed squares of the noise and of an allowance. That is the sum of:

- *orders*: those left out, see `series.py`;
- *step*: a share of the correction for the grid's step;
- *tables*: the interpolation of Γ(ω) and of the lines;
- *range*: the change when K is cut shorter;
- *rounds*: the change at order 1 between the new Π and those that the pool was sampled with.
"""

from dataclasses import dataclass

import numpy as np

from hpcbold._methods.real_time.observables import Higher, Observer, Values
from hpcbold._methods.real_time.pool import REPLICAS, Pool
from hpcbold._methods.real_time.resolution import SHORTENED, UNCORRECTED
from hpcbold._methods.real_time.series import remainder
from hpcbold._methods.real_time.sizes import envelope, judged, rounded_off, scale
from hpcbold._statistics import jackknife
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array

#: No entry of the true Π exceeds 1. A low order may give a spin a small negative relaxation rate,
#: which the lines outweigh. A Π past this has been driven off by noise or by divergence.
_UNSTABLE = 100.0
#: K's finite range blurs a sharp edge of A over this many times its inverse.
_BLUR = 3.0
#: The relative error of a band's table, and of the sampled orders from interpolating their lines.
_OF_BANDS, _OF_SAMPLED = 2e-5, 1e-3


@dataclass(frozen=True, eq=False)
class Finding:
    """What a pool says, up to some order."""

    order: int
    propagator: Array
    quantities: dict[str, Estimate]
    by_order: Values  # (orders, …)
    scales: dict[str, float]
    rows: dict[str, Array | slice]  # whose errors count
    is_converged: bool  # in the order
    groups: int  # of replicas, in the jackknife

    def relative(self, *causes: str) -> float:
        """Return the largest relative error: all of it, or the "noise" and other named parts."""

        def size(one: Estimate) -> Array:
            parts = one.systematic_parts | {"noise": np.linalg.norm(one.deviations, axis=0)}
            return np.asarray(sum(parts[cause] for cause in causes)) if causes else one.error

        return max(
            float(size(one)[self.rows[k]].max()) / self.scales[k]
            for k, one in self.quantities.items()
        )


class Estimator:
    def __init__(self, observer: Observer, corrections: Values) -> None:
        self._observe, self._dyson, self._corrections = observer, observer.dyson, corrections
        self.first_propagator = self._dyson.solve()
        self._first_values = observer(self.first_propagator, Higher())
        self._solved: dict[int, tuple[bytes, Array]] = {}

    def _propagator(self, pool: Pool, order: int, higher: Higher) -> Array:
        """Solve for Π, unless the pool is as it was when that was last done."""
        state = b"".join(account.counts.tobytes() for account in pool.accounts.values())
        if order not in self._solved or self._solved[order][0] != state:
            self._solved[order] = state, self._dyson.solve(higher.kernel(self._dyson))
        return self._solved[order][1]

    def __call__(self, pool: Pool, order: int, groups: int = REPLICAS) -> Finding:
        """Return the values at this order, or at the last one below it whose Π is stable."""
        observe, dyson = self._observe, self._dyson
        propagator, higher, orders = self.first_propagator, Higher(), [self._first_values]
        for reached in range(2, order + 1):
            summed = pool.summed(reached)
            solved = self._propagator(pool, reached, summed)
            if not np.abs(solved).max() < _UNSTABLE:
                break
            propagator, higher = solved, summed
            orders.append(observe(propagator, higher))
        best, order = orders[-1], len(orders)
        samples, stale = [best], best
        if order > 1:
            kernel, width = higher.kernel(dyson), REPLICAS // groups
            for first in range(0, REPLICAS, width):
                others = pool.summed(order, slice(first, first + width))
                samples.append(
                    observe(dyson.responding(propagator, others.kernel(dyson) - kernel), others)
                )
            stale = observe(pool.mean_propagator, higher)
        short = observe(propagator, higher, SHORTENED) if dyson.dot.has_steady_state else best

        sampled, by_order, scales = {}, {}, {}
        for path, correction in self._corrections.items():
            by_order[path] = np.array([one[path] for one in orders]) + correction
            sampled[path] = jackknife.estimate(np.array([x[path] for x in samples]) + correction)
            scales[path] = scale(dyson.dot, path, sampled[path].mean, sampled[path].error)
        noise = {path: one.error for path, one in sampled.items()}
        families = ({k: v for k, v in by_order.items() if k.endswith("_t") == x} for x in (1, 0))
        remainders = [remainder(family, noise, scales) for family in families if family]
        quantities = {
            path: sampled[path]._allowing(
                orders=allowance,
                step=UNCORRECTED * envelope(path, self._corrections[path]),
                tables=_OF_BANDS * scales[path]
                + _OF_SAMPLED * envelope(path, best[path] - orders[0][path]),
                range=envelope(path, short[path] - best[path]),
                rounds=envelope(path, stale[path] - best[path]),
            )
            for one in remainders
            for path, allowance in one.allowances.items()
        }
        dot, omega = dyson.dot, observe.omega
        if len(omega):
            blur = rounded_off(dot, omega, best["A"], _BLUR / dyson.grid.reach)
            quantities["A"] = quantities["A"]._allowing(range=blur)
        rows = {path: judged(dot, omega, path) for path in quantities}
        is_converged = all(one.is_converged for one in remainders)
        return Finding(order, propagator, quantities, by_order, scales, rows, is_converged, groups)
