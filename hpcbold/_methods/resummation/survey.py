"""What a chain needs to know of NCA beforehand, and a quick way to it for a large model.

The *sketch* is NCA with P diagonal in the eigenstates of H_loc, and with Δ diagonal. Then

    d log P_m / dτ = −E_m + ∫₀^τ Σ_m(τ − t) P_m(t) dt / P_m(τ)
    Σ_m(τ) = Σ_an |⟨m|c†_a|n⟩|² |Δ_aa(τ)| P_n(τ) + |⟨m|c_a|n⟩|² |Δ_aa(β − τ)| P_n(τ)

has positive terms only, and a coarse grid for log P gives it to a few per cent at any size of P.

Bosons that are integrated out give each line, and G, the factor exp(−K) between its own two ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._model.eigenstates import Eigenstates
from hpcbold._model.problem import Problem
from hpcbold._numerics import graded
from hpcbold._numerics.panels import Panels, bisect_until_resolved, truncation
from hpcbold._numerics.partition import labels_of
from hpcbold._numerics.sparse import Matrix, matrix_of
from hpcbold._types import Array

#: The sketch's steps in τ: the least, so many per √(β × energy), and the most.
_FEWEST_STEPS, _STEPS_PER_ROOT, _MOST_STEPS = 48, 2.0, 200
#: Each step is made self-consistent so often, from an extrapolated start.
_ITERATIONS = 3
#: The spacing in log(t / (τ − t)) of the integral's nodes, which gives exponentials to 1e-3.
_SPACING = 1.1
_TINY = 1e-300


class Survey(NamedTuple):
    green: Panels  # (flavors, flavors)
    shift: float  # of H_loc, which makes Tr P(β) = 1
    block_weights: Callable[[float], Array]  # Tr P(τ) over each block
    #: The probability of each occupation state, and the part of it that lasts: the diagonal of
    #: P(β/2)², in which brief fluctuations have no share.
    state_weights: Array


def sketch(problem: Problem, states: Eigenstates, energy_range: float) -> Survey:
    beta, lowest = problem.beta, states.energies.min()
    steps = np.clip(_STEPS_PER_ROOT * np.sqrt(beta * energy_range), _FEWEST_STEPS, _MOST_STEPS)
    tau = graded.edges(beta, 2 * int(steps / 2))
    logs = _log_propagators(problem, states, tau, energy_range)
    growth = np.logaddexp.reduce(logs[-1]) / beta
    logs -= growth * tau[:, None]
    propagators, size = np.exp(logs), (logs.shape[1], logs.shape[1])
    greens = []
    for fuller, emptier, elements in states.creators:
        squares = matrix_of(np.abs(elements) ** 2, fuller, emptier, size)
        greens.append(np.einsum("tn,nt->t", propagators, squares @ propagators[::-1].T))
    probabilities = abs(states.amplitudes) ** 2

    def block_weights(time: float) -> Array:
        return np.bincount(states.block_of, np.exp(_between(tau, logs, np.array([time]))[0]))

    weights = probabilities @ np.stack([propagators[-1], propagators[len(tau) // 2] ** 2], axis=1)
    green = _as_panels(tau, np.log(np.maximum(np.transpose(greens) * _shaken(problem, tau), _TINY)))
    return Survey(green, float(lowest - growth), block_weights, of_electrons(problem, weights.T))


def of_electrons(problem: Problem, weights: Array) -> Array:
    """Sum rows of weights over the levels of a boson."""
    return np.asarray(weights.reshape(len(weights), problem.levels, -1).sum(axis=1))


def _shaken(problem: Problem, tau: Array) -> Array | float:
    bosons = problem.retarded
    return np.exp(-bosons.retardation(tau, problem.beta)[:, :1]) if bosons else 1.0


def _log_propagators(problem: Problem, states: Eigenstates, tau: Array, highest: float) -> Array:
    """Step by the backward formula of second order, which is stable however high a state lies."""
    energies, count = states.energies - states.energies.min(), len(states.energies)
    lines = np.abs(np.einsum("taa->ta", problem.hybridization.in_tau(tau))) * _shaken(problem, tau)
    fuller, emptier, elements = map(np.concatenate, zip(*states.creators, strict=True))
    flavor = np.repeat(np.arange(problem.n_flavors), [len(c.rows) for c in states.creators])
    squares, shape = np.abs(elements) ** 2, (count, count * problem.n_flavors)
    filling = matrix_of(squares, fuller, flavor * count + emptier, shape)
    emptying = matrix_of(squares, emptier, flavor * count + fuller, shape)
    chosen, class_of = _alike(energies, filling, emptying, lines[[0, len(tau) // 3, -1]])
    classes = np.add.outer(len(chosen) * np.arange(problem.n_flavors), class_of).ravel()
    sizes = len(classes), len(chosen) * problem.n_flavors
    joined = matrix_of(np.ones(len(classes)), np.arange(len(classes)), classes, sizes)
    energies, filling, emptying = (
        energies[chosen],
        filling[chosen] @ joined,
        emptying[chosen] @ joined,
    )
    logs, sigma = np.zeros((2, len(tau), len(chosen)))

    def log_sigma(i: int) -> Array:
        top = logs[i].max()
        now = np.exp(logs[i] - top)
        found = filling @ np.outer(lines[i], now).ravel()
        found += emptying @ np.outer(lines[-1 - i], now).ravel()
        return np.asarray(np.log(found + _TINY) + top)

    sigma[0], slope = log_sigma(0), -energies
    for i in range(1, len(tau)):
        step = tau[i] - tau[i - 1]
        memory = step / (tau[i] - tau[i - 2]) if i > 1 else 0.0
        reach = int(np.log(30 + 30 * tau[i] * highest) / _SPACING) + 1
        parts = 1 / (1 + np.exp(-_SPACING * np.arange(-reach, reach + 1)))
        times, weights = tau[i] * parts, parts * (1 - parts)
        weights = (weights * (tau[i] / weights.sum())).astype(np.float32)
        # How strongly each term of the integral falls as log P(τ) rises.
        response = weights * np.minimum((tau[i] - times) / step, 1).astype(np.float32)
        logs[i] = logs[i - 1] + step * slope
        for _ in range(_ITERATIONS):
            sigma[i] = log_sigma(i)
            exponents = _between(tau[: i + 1], logs, times) - logs[i]
            exponents += _between(tau[: i + 1], sigma, times[::-1])
            top = exponents.max(axis=0)
            terms = np.exp((exponents - top).astype(np.float32))
            integral = weights @ terms
            known = (1 + memory) * (logs[i] - logs[i - 1]) / step - memory * slope + energies
            fall = (response @ terms) / integral
            logs[i] += _root(known, (1 + memory) / step, np.log(integral) + top, fall)
        sigma[i], slope = log_sigma(i), (logs[i] - logs[i - 1]) / step
    return np.asarray(logs[:, class_of])


def _alike(energies: Array, filling: Matrix, emptying: Matrix, lines: Array) -> tuple[Array, Array]:
    """Return one of each class of states that have the same P, and the class of each state.

    A class is split while its states differ in their energy or in their couplings to the classes.
    """
    rng, classes = np.random.default_rng(0), _labels(energies)
    while True:
        marks = rng.uniform(1, 2, (2, classes.max() + 1))[:, classes]
        weights = rng.uniform(1, 2, (2, len(lines))) @ (lines / (lines.max() + _TINY))
        sums = sum(
            matrix @ np.outer(weight, mark).ravel()
            for matrix, weight, mark in zip((filling, emptying), weights, marks, strict=True)
        )
        keys = classes * len(classes) + _labels(np.asarray(sums))
        _, chosen, refined = np.unique(keys, return_index=True, return_inverse=True)
        if refined.max() == classes.max():
            return chosen, refined
        classes = refined


def _labels(values: Array) -> Array:
    """Number the values, with one number for those that differ by rounding only."""
    return labels_of(values, 1e-10 * np.abs(values).max())


def _root(start: Array, rise: float, logarithm: Array, fall: Array) -> Array:
    """Solve start + rise × x = exp(logarithm − fall × x), by Winitzki's form of Lambert's W."""
    fall = fall.astype(float) + 1e-9
    outer = np.logaddexp(0, logarithm + fall * start / rise + np.log(fall / rise))
    guess = outer * (1 - np.log1p(outer) / (2 + outer)) / fall - start / rise
    value = np.exp(np.minimum(logarithm - fall * guess, 600))
    return np.asarray(guess + (value - start - rise * guess) / (rise + fall * value))  # Newton


def _between(tau: Array, values: Array, times: Array) -> Array:
    """Interpolate rows linearly."""
    above = np.searchsorted(tau, times).clip(1, len(tau) - 1)
    first, part = above.min() - 1, (times - tau[above - 1]) / (tau[above] - tau[above - 1])
    weights, rows = np.zeros((len(times), above.max() + 1 - first)), np.arange(len(times))
    weights[rows, above - first], weights[rows, above - 1 - first] = part, 1 - part
    used = weights.any(axis=0)
    return np.asarray(weights[:, used] @ values[first : above.max() + 1][used])


def _as_panels(tau: Array, logs: Array) -> Panels:
    """Return the diagonal matrix −exp(logs), which are smoothed by a parabola in each step."""
    slopes = np.gradient(logs, tau, axis=0)
    bends = np.diff(slopes, axis=0) / np.diff(tau)[:, None] / 2

    def sample(times: Array) -> Array:
        step = np.searchsorted(tau[1:-1], times)
        bend = bends[step] * ((times - tau[step]) * (times - tau[step + 1]))[:, None]
        return -np.exp(_between(tau, logs, times) + bend.clip(-1, 1))

    def is_resolved(times: Array, values: Array) -> bool:
        return truncation(values, np.abs(values)) < 1e-2 or np.ptp(times) < 1e-4 * tau[-1]

    found = bisect_until_resolved(sample, is_resolved, np.append(tau[:-1:4], tau[-1]), 8)
    return Panels(found.edges, found.values[..., None] * np.eye(logs.shape[1]))
