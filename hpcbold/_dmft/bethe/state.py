"""What the Bethe lattice's loop keeps between iterations, as the plain data of a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hpcbold._dmft.bethe.lattice import Lattice
from hpcbold._dmft.bethe.probes import probe
from hpcbold._dmft.convergence import in_noise_units
from hpcbold._dmft.course import Course
from hpcbold._dmft.mixing import next_point
from hpcbold._dmft.slopes import as_secants, gap_scale
from hpcbold._model.problem import Problem
from hpcbold._types import Tree

#: NCA's slopes hold until Δ has changed by this logarithm, or a gap by this many tenths.
_SAME_SLOPES = 0.7


@dataclass(frozen=True, eq=False)
class State(Course):
    """The problem of the present iteration, and the residuals of those that have ended."""

    problem: Problem
    mu: float
    starting: bool  # whether these are still the NCA iterations that find the first bath
    expansion: str = ""  # the choice of `auto`, while it holds
    probes: Tree = field(default_factory=dict)  # NCA's slopes, and the `point` that they belong to

    def to_tree(self) -> Tree:
        return super().to_tree() | {"problem": self.problem.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree) -> "State":
        return super().from_tree(tree | {"problem": Problem.from_tree(tree["problem"])})

    def probed(self, lattice: Lattice, progress: Callable[[str], None]) -> "State":
        """Keep NCA's slopes at hand while the bath has a deep gap.

        There the loop would creep, by less than the noise lets it learn its own slopes from; and
        there NCA's are good.
        """
        point, bath = self.trail[-1].point, self.problem.hybridization
        scale = gap_scale(point)
        if scale.max() == 1 or not bath.pattern.diagonal().all():
            return replace(self, probes={})
        if self.probes and np.abs((point - self.probes["point"]) / scale).max() < _SAME_SLOPES:
            return self
        return replace(self, probes=probe(lattice, self.mu, bath, progress) | {"point": point})

    def advanced(self, lattice: Lattice, share: float | None, *, noisy: bool) -> "State":
        """Begin the next iteration."""
        last = self.trail[-1]
        if not self.problem.hybridization.pattern.diagonal().all():
            share = 1.0  # a part of the way from log 0 would leave a flavor uncoupled for ever
        point = next_point(self.trail, share, as_secants(self.probes, last)[0], noisy=noisy)
        # Far from the solution a rough fit will do, and its poles are fewer.
        roughness = max(in_noise_units(last.step, last.noise) / 100, 1.0 if noisy else 0.01)
        mu = float(point[-1].real)
        problem = lattice.problem(mu, lattice.bath(point, last.noise * roughness))
        return replace(self, problem=problem, mu=mu, iteration=self.iteration + 1)
