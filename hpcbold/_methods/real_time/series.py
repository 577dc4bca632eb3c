"""An allowance for the orders that are left out.

With s_k = |O_k − O_{k−1}| and r = s_k / s_{k−1}, a geometric series would add s_k r / (1 − r). The
ratio comes from the largest steps of all related quantities, so that no accident of one decides
it. The values themselves are not extrapolated, since the steps change their signs irregularly.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.real_time.observables import Values
from hpcbold._methods.real_time.sizes import envelope

#: The ratio is kept within these. Against exact answers, a small one was followed by up to 0.4.
_LEAST_RATIO, _MOST_RATIO = 0.3, 0.8
#: A step that is small by accident counts as this share of what the one before predicts.
_OF_PREDICTED = 0.5
#: The largest of many noisy values lies about this many errors from 0, which is no trend.
_OF_NOISE = 1.5
#: After order 2 there is no ratio yet, and order 3 has often added as much again.
_AFTER_ORDER_2 = 1.5
#: The orders have not converged if their ratio exceeds the first and their allowance is more than
#: the second, relative; or if it is more than the third, whatever the ratio.
_SLOW, _NEGLIGIBLE, _LARGE = 0.6, 1e-3, 0.03


class Remainder(NamedTuple):
    allowances: Values
    is_converged: bool


def remainder(orders: Values, noise: Values, scales: dict[str, float]) -> Remainder:
    """`orders` has each quantity at the orders 1, 2, … along its first axis."""

    def largest(values: Values) -> float:
        return max(float(one.max()) / scales[path] for path, one in values.items())

    def step(index: int) -> Values:
        return {path: envelope(path, one[index] - one[index - 1]) for path, one in orders.items()}

    count = len(next(iter(orders.values())))
    if count == 1:  # nothing is known
        return Remainder({k: np.full(one.shape[1:], scales[k]) for k, one in orders.items()}, False)
    last = step(-1)
    if count == 2:
        ratio, least = 1.0, _OF_PREDICTED * largest(last)
        allowances = {k: _AFTER_ORDER_2 * np.maximum(last[k], least * scales[k]) for k in last}
    else:
        before, resolved = step(-2), {k: last[k] - _OF_NOISE * noise[k].max() for k in last}
        ratio = largest(resolved) / max(largest(before), 1e-300)
        ratio = min(max(ratio, _LEAST_RATIO), _MOST_RATIO)
        sizes = {k: np.maximum(last[k], _OF_PREDICTED * ratio * before[k]) for k in last}
        allowances = {path: size * ratio / (1 - ratio) for path, size in sizes.items()}
    return Remainder(allowances, largest(allowances) < (_NEGLIGIBLE if ratio > _SLOW else _LARGE))
