"""How long a chain remembers, and the blocks of bins that the jackknife therefore needs.

With ρ_t the correlation of bins t apart, the variance of a mean is 2τ = 1 + 2 Σ_t ρ_t times what
independent bins would give. Blocks of m bins show the part 1 + 2 Σ_{t<m} (1 − t/m) ρ_t of that. So
the blocks are made several τ long, and the errors are widened by what even those do not show.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._types import Array

#: The jackknife samples that a result keeps at most, and the fewest that blocking leaves. With
#: fewer, an error bar would be uncertain by over an eighth.
MOST_SAMPLES, FEWEST_SAMPLES = 128, 32
#: Blocks of so many 2τ show five sixths of the variance, if the correlation is exponential.
_BLOCK_LENGTH = 3.0


class Blocking(NamedTuple):
    regressed: int  # the blocks from which control variates are learnt, each about 2τ long
    kept: int  # the longer blocks that give the errors
    inflation: float  # of those errors
    times: Array  # τ of each series, in bins
    slow: float = 0.5  # τ of the slower series together, from which the inflation comes

    @property
    def slowest(self) -> float:
        return float(np.max(self.times, initial=0.5))


def blocking(series: Array) -> Blocking:
    """Return the blocks that suit the slowest of some series (bins, observables) of mean zero."""
    count = len(series)
    if not series.size:
        return Blocking(count, min(count, MOST_SAMPLES), 1.0, np.zeros(0))
    series = series / np.maximum(np.abs(series).max(axis=0), 1e-300)
    is_early = np.arange(count)[:, None] < count // 2
    early, late = (_covariances(series * part, series) for part in (is_early, ~is_early))
    variances = np.maximum(early[0] + late[0], 1e-300)
    times = _times(_cut((early + late) / variances))
    fewest = min(count, FEWEST_SAMPLES)
    regressed = max(count // int(2 * times.max()), fewest)
    kept = int(np.clip(count / (_BLOCK_LENGTH * 2 * times.max()), fewest, MOST_SAMPLES))
    # Of many series, some look slow by chance. So one half of the run says which are slow, and the
    # other half how slow.
    pooled = early / variances @ _by_slowness(late) + late / variances @ _by_slowness(early)
    rho = _cut(pooled[:, None] / max(pooled[0], 1e-300))
    slow = float(_times(rho)[0])
    shown = 2 * np.maximum(1 - np.arange(len(rho)) * kept / count, 0) @ rho[:, 0] - 1
    return Blocking(regressed, kept, float(np.sqrt(max(2 * slow / max(shown, 1), 1))), times, slow)


def _covariances(earlier: Array, later: Array) -> Array:
    """Return Σ_n earlier[n] later[n + t]: (lags, observables)."""
    count = len(later)
    first, second = (np.fft.rfft(x, 2 * count, axis=0) for x in (earlier, later))
    return np.asarray(np.fft.irfft(first.conj() * second, axis=0)[: 2 * (count // 2)])


def _cut(rho: Array) -> Array:
    """Return ρ_t (lags, observables), and 0 from the lag on at which it is lost in its noise.

    For a reversible chain the sums ρ_2j + ρ_2j+1 are positive and fall with j, and the estimates
    are cut to that shape (Geyer, Statistical Science 7, 473 (1992)).
    """
    pairs = rho[::2] + rho[1::2]
    falling = np.maximum(np.minimum.accumulate(pairs), 0)
    return np.asarray(rho * np.repeat(falling / np.maximum(pairs, 1e-300), 2, axis=0))


def _times(rho: Array) -> Array:
    return np.asarray(np.maximum(rho.sum(axis=0) - 0.5, 0.5))


def _by_slowness(covariances: Array) -> Array:
    """Return weights that add up to 1: for the slower half of the series, by how slow each is."""
    times = _times(_cut(covariances / np.maximum(covariances[0], 1e-300)))
    weights = np.maximum(times - np.median(times), 0) + 1e-9
    return np.asarray(weights / weights.sum())
