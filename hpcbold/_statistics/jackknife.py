"""The jackknife.

*Samples* are arrays whose row 0 comes from all bins, and whose row i comes from all but bin i. Any
function of the data is applied to each row, so ratios are formed inside the jackknife.
"""

import numpy as np

from hpcbold._numerics.svd import thin_svd
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array

#: Controls count where their noise exceeds this, and with it their own small systematic error.
_CONTROL_FLOOR, _CONTROL_CUTOFF = 1e-4, 2e-2
#: Controls that miss 0 by more standard deviations show an error that is not noise.
_FARTHEST_CONTROLS = 4.5


def leave_one_out(bins: Array) -> Array:
    """Return the samples of the sum of bins."""
    total = bins.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - bins])


def merged(rows: Array, count: int) -> Array:
    """Sum neighbouring rows into `count` of them."""
    return np.add.reduceat(rows, np.arange(count) * len(rows) // count, axis=0)


def thinned(samples: Array, most: int) -> Array:
    """Return the samples that `most` longer bins would have given, to first order."""
    if len(samples) - 1 <= most:
        return samples
    return np.concatenate([samples[:1], samples[0] + merged(samples[1:] - samples[0], most)])


def estimate(samples: Array, inflation: float = 1.0) -> Estimate:
    count = len(samples) - 1
    deviations = (samples[1:] - samples[0]) * (inflation * np.sqrt(1 - 1 / max(count, 1)))
    return Estimate(samples[0], deviations, np.zeros(samples.shape[1:]))


def standard_error(samples: Array) -> Array:
    return estimate(samples).error


def controlled(samples: Array, controls: Array) -> tuple[Array, float]:
    """Take out the noise that follows `controls`: samples of pure numbers whose true value is 0.

    The regression is redone without each bin. So its own noise is in the errors, and the jackknife
    takes out the bias that skewed bins give it. It keeps the strongest directions only, one for
    every six bins. Also return by how many standard deviations the worst control misses 0.
    """
    count = len(samples) - 1
    noise = controls[1:] - controls[0]
    scale = np.maximum(np.sqrt(np.sum(noise**2, axis=0)), _CONTROL_FLOOR)
    left, sizes, right = thin_svd(noise / scale)
    rank = min(int(np.sum(sizes > _CONTROL_CUTOFF)), count // 6)
    left, offsets = left[:, :rank], right[:rank] @ (controls[0] / scale) / sizes[:rank]
    leverage = np.sum(left**2, axis=1)
    deviate = float(np.max(np.abs(controls[0] / scale), initial=0.0))
    if rank == 0 or leverage.max() > 0.95:  # a control that one bin decides is not yet one to trust
        return samples, deviate
    # Hotelling's T². It also sees a bias far below the noise of every single control: harmless to
    # the samples as they are, but not to the much smaller errors that would be left.
    ratio = np.sum(offsets**2) * (count - rank) / (rank * count)
    if normal_deviate(ratio, rank, count - rank) > _FARTHEST_CONTROLS:
        return samples, deviate
    deviations = (samples[1:] - samples[0]).reshape(count, -1)
    slopes = left.T @ deviations
    mean = samples[0].ravel() - offsets @ slopes
    rest = (deviations - left @ slopes) * ((1 + left @ offsets) / (1 - leverage))[:, None]
    mean, rest = mean - (count - 1) * rest.mean(axis=0), rest - rest.mean(axis=0)
    return np.concatenate([mean[None], mean + rest]).reshape(samples.shape), deviate


def normal_deviate(ratio: Array, above: int, below: int) -> Array:
    """Return Paulson's normal deviate for a ratio of variances with these degrees of freedom."""
    root, first, second = np.cbrt(ratio), 2 / (9 * above), 2 / (9 * below)
    return np.asarray(
        ((1 - second) * root - (1 - first)) / np.hypot(first**0.5, second**0.5 * root)
    )
