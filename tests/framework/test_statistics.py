"""Schemas, and the errors of correlated bins, on made-up data."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hpcbold._statistics import jackknife
from hpcbold._statistics.autocorrelation import blocking
from hpcbold._statistics.schema import Schema, Shape


def test_bins_are_read_by_name_whatever_else_they_hold():
    old = Schema({"g": Shape((2, 3), is_complex=True), "z": Shape(), "dropped": Shape((4,))})
    new = Schema({"added": Shape(), "z": Shape(), "g": Shape((2, 3), is_complex=True)})
    old, bins = Schema.from_text(old.to_text()), np.arange(5.0 * old.width).reshape(5, -1)
    before, after = old.split(bins), new.split(new.adopt(bins, old))
    for name in ("steps", "z", "g"):
        np.testing.assert_array_equal(after[name], before[name], strict=True)
    assert after["g"].shape == (5, 2, 3) and after["g"][0, 0, 0] == 2 + 3j
    assert not after["added"].any()
    assert list(new.shared_with(old).shapes) == ["steps", "z", "g"]


@pytest.mark.parametrize("phi", [0.0, 0.1, 0.3, 0.6, 0.8, 0.9])
def test_errors_of_autoregressive_bins_are_the_true_ones(phi):
    """x_n = φ x_n−1 + noise of variance 1, whose mean has the variance 1 / (n (1 − φ)²)."""
    rng, count, errors, times = np.random.default_rng(5), 512, [], []
    for _ in range(200):
        bins = lfilter([1], [1, -phi], rng.normal(size=2 * count))[count:]
        blocks = blocking((bins - bins.mean())[:, None])
        sums = (jackknife.merged(each, blocks.kept) for each in (bins, np.ones(count)))
        samples = np.divide(*map(jackknife.leave_one_out, sums))
        errors.append(jackknife.estimate(samples, blocks.inflation).error)
        times.append(blocks.slowest)
    assert 0.93 < np.sqrt(np.mean(np.square(errors)) * count) * (1 - phi) < 1.12
    assert np.mean(times) == pytest.approx((1 + phi) / (1 - phi) / 2, rel=0.2)


@pytest.mark.parametrize("phis", [[0.0] * 12, [0.8] * 12, [0.8] + [0.0] * 11])
def test_a_series_that_looks_slow_by_chance_does_not_widen_the_errors(phis):
    rng, count, variances, times, phi = np.random.default_rng(6), 512, [], [], phis[0]
    for _ in range(200):
        bins = np.column_stack([lfilter([1], [1, -x], rng.normal(size=2 * count)) for x in phis])
        blocks = blocking(bins[count:] - bins[count:].mean(axis=0))
        sums = jackknife.merged(bins[count:, 0], blocks.kept)
        variances.append(blocks.inflation**2 * blocks.kept * sums.var(ddof=1) / count)
        times.append(blocks.slow)
    assert 0.95 < np.sqrt(np.mean(variances)) * (1 - phi) < 1.05
    assert np.mean(times) == pytest.approx((1 + phi) / (1 - phi) / 2, rel=0.15)


def test_control_variates_have_no_bias_from_skewed_bins():
    """y = x + x² − 1 and the control x have the mean 0. A plain regression is off by 0.27 σ."""
    rng, count, means, errors = np.random.default_rng(7), 36, [], []
    for _ in range(1000):
        x = rng.gamma(4, 0.5, count) - 2
        values, controls = (jackknife.leave_one_out(y) for y in (x + x**2 - 1, x[:, None]))
        sizes = jackknife.leave_one_out(np.ones(count))
        found = jackknife.estimate(
            jackknife.controlled(values / sizes, controls / sizes[:, None])[0]
        )
        means.append(found.mean)
        errors.append(found.error)
    assert abs(np.mean(means)) < 0.1 * np.std(means)
    assert 0.9 < np.sqrt(np.mean(np.square(errors))) / np.std(means) < 1.15
