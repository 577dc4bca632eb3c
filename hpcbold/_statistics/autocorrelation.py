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

    @property
    def slowest(self) -> float:
        return float(np.max(self.times, initial=0.5))


def blocking(series: Array) -> Blocking:
    """Return the blocks that suit the slowest of some series (bins, observables) of mean zero."""
    count = len(series)
    if not series.size:
        return Blocking(count, min(count, MOST_SAMPLES), 1.0, np.zeros(0))
    rho = _correlations(series)
    times = np.maximum(rho.sum(axis=0) - 0.5, 0.5)
    fewest = min(count, FEWEST_SAMPLES)
    regressed = max(count // int(2 * times.max()), fewest)
    kept = int(np.clip(count / (_BLOCK_LENGTH * 2 * times.max()), fewest, MOST_SAMPLES))
    shown = 2 * np.maximum(1 - np.arange(len(rho)) * kept / count, 0) @ rho - 1
    # The largest of many noisy ratios would exceed 1 even for independent bins, so the slower half
    # of the series is averaged, each by how slow it is.
    weights = np.maximum(times - np.median(times), 0) + 1e-9
    hidden = np.average(2 * times / np.maximum(shown, 1), weights=weights)
    return Blocking(regressed, kept, float(np.sqrt(max(hidden, 1.0))), times)


def _correlations(series: Array) -> Array:
    """Return ρ_t (lags, observables), and 0 from the lag on at which it is lost in its noise.

    For a reversible chain the sums ρ_2j + ρ_2j+1 are positive and fall with j, and the estimates
    are cut to that shape (Geyer, Statistical Science 7, 473 (1992)).
    """
    count = len(series)
    series = series / np.maximum(np.abs(series).max(axis=0), 1e-300)
    power = np.abs(np.fft.rfft(series, 2 * count, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: 2 * (count // 2)]
    rho = covariances / np.maximum(covariances[0], 1e-300)
    pairs = rho[::2] + rho[1::2]
    falling = np.maximum(np.minimum.accumulate(pairs), 0)
    return np.asarray(rho * np.repeat(falling / np.maximum(pairs, 1e-300), 2, axis=0))
