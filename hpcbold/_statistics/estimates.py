"""Values with their errors, as the jackknife hands them on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcbold._types import Array, Tree


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean, with statistical deviations and an allowance for what they cannot show.

    `deviations` has one row for each jackknife sample, scaled so that the covariance of the mean
    is the plain sum of their outer products. A deterministic result has no rows.
    """

    mean: Array
    deviations: Array  # (samples, *mean.shape)
    systematic: Array  # mean.shape
    #: The terms that `systematic` is the sum of, by their cause.
    systematic_parts: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def error(self) -> Array:
        """One standard error; for complex values, the root of the summed variances."""
        # Squares of values below 1e-154 would underflow, and G is that small in a cold insulator.
        sizes = np.abs(self.deviations)
        unit = np.maximum(np.max(sizes, axis=0, initial=0.0), np.finfo(float).tiny)
        return np.hypot(unit * np.sqrt(np.sum((sizes / unit) ** 2, axis=0)), self.systematic)

    def _allowing(self, **parts: Array | float) -> "Estimate":
        """Return this estimate with further terms in `systematic`."""
        zero = np.zeros(np.shape(self.mean))
        terms = dict(self.systematic_parts)
        terms |= {cause: terms.get(cause, zero) + term for cause, term in parts.items()}
        return Estimate(self.mean, self.deviations, self.systematic + sum(parts.values()), terms)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Everything that one set of bins says, keyed by the names of the result file."""

    quantities: dict[str, Estimate]
    #: Plain numbers, such as `acceptance/<move>` and `autocorrelation_steps`.
    diagnostics: Tree = field(default_factory=dict)
    #: Reasons not to trust the error bars, in plain words, keyed by a short flag name.
    warnings: dict[str, str] = field(default_factory=dict)
