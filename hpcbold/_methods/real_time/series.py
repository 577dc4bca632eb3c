"""An allowance for the orders that are left out."""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.real_time.sizes import envelope
from hpcbold._types import Array


class Remainder(NamedTuple):
    allowances: dict[str, Array]
    ratio: float
    is_converging: bool


def remainder(
    orders: dict[str, Array], noise: dict[str, Array], scales: dict[str, float]
) -> Remainder:
    count = len(next(iter(orders.values())))
    if count == 1:
        return Remainder(
            {k: np.full(v.shape[1:], scales[k] / 2) for k, v in orders.items()}, 1.0, False
        )
    steps = {
        k: np.array([envelope(k, one) for one in np.diff(v, axis=0)]) for k, v in orders.items()
    }
    if count == 2:
        return Remainder({k: 1.5 * v[-1] for k, v in steps.items()}, 0.6, False)
    sizes = np.max(
        [v.reshape(count - 1, -1).max(axis=1) / scales[k] for k, v in steps.items()], axis=0
    )
    ratio = float(np.clip(sizes[-1] / max(sizes[-2], 1e-300), 0.3, 0.8))
    return Remainder(
        {k: np.maximum(v[-1], ratio * v[-2]) * ratio / (1 - ratio) for k, v in steps.items()},
        ratio,
        ratio < 0.6,
    )
