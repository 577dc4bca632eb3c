"""The mixing and the decision to stop, on maps whose fixed points are known."""

import numpy as np
import pytest

from hpcbold._dmft.convergence import WINDOW, is_converged
from hpcbold._dmft.mixing import next_point
from hpcbold._dmft.residual import Residual
from hpcbold._dmft.solution import at_fixed_point

SIZE, NOISE = 8, 1e-3


def iterate(step_at, start, seed, share=None, most=50):
    """Return the trail of a noisy map, and whether it was found converged."""
    rng, point, trail = np.random.default_rng(seed), np.full(SIZE, start), []
    for _ in range(most):
        step = step_at(point) + NOISE * rng.normal(size=SIZE)
        trail.append(Residual(point, step, np.full(SIZE, NOISE)))
        if is_converged(trail, noisy=True):
            return trail, True
        point = next_point(trail, share, noisy=True)
    return trail, False


@pytest.mark.parametrize("modelled", [0.9, 1.1])
@pytest.mark.parametrize("slowest", [-1.0, 0.0, 0.7, 0.93])
def test_noisy_loop_ends_at_its_fixed_point_with_honest_errors(slowest, modelled):
    """The probes are those of a model whose slopes are a tenth off."""
    slopes = np.linspace(slowest, 0.1, SIZE) * (np.arange(SIZE) % 4 == 0) - 1
    probes = {"move": np.eye(SIZE), "change": np.diag(modelled * slopes)}
    probes["G"] = probes["move"] + probes["change"]
    rows = [dict.fromkeys(("G", "step"), NOISE * np.eye(SIZE))] * WINDOW
    values, errors, lengths = [], [], []
    for seed in range(100):
        trail, converged = iterate(lambda x: slopes * x, 0.3, seed)
        assert converged
        greens = {k: {"G": one.point + one.step} for k, one in enumerate(trail)}
        found = at_fixed_point(trail, WINDOW, greens, rows, probes)["G"]
        values.append((found.mean + found.shift)[0])
        errors.append(np.linalg.norm(found.deviations[:, 0]))
        lengths.append(len(trail))
    assert np.median(lengths) < 25  # plain mixing would take 60 at the slowest rate
    assert 0.8 < np.linalg.norm(errors) / np.linalg.norm(values) < 1.5


def test_drift_within_the_noise_of_each_step_is_not_convergence():
    assert not any(iterate(lambda x: NOISE + 0 * x, 0.0, seed)[1] for seed in range(20))


def test_timid_mixing_is_not_convergence():
    assert not iterate(lambda x: -x, 0.02, 0, share=0.001)[1]


def test_extrapolation_does_not_settle_on_an_unstable_solution():
    trail, converged = iterate(lambda x: 0.2 * x * (1 - x**2), 0.05, 0)
    assert converged
    np.testing.assert_allclose(trail[-1].point, 1, atol=0.02)


@pytest.mark.parametrize(("depth", "extrapolates"), [(-90.0, True), (-5.0, False)])
def test_a_far_point_is_forgotten_unless_only_the_gap_differs(depth, extrapolates):
    def residual(offset):
        deep = np.arange(SIZE) > 0
        return Residual((depth + offset) * deep, -0.03 * offset * deep, np.full(SIZE, 0.01))

    trail = [residual(offset) for offset in (-4, 4.2, 4.1, 4)]
    move = next_point(trail, None, noisy=True) - trail[-1].point
    assert (move[1] < -1) == extrapolates
