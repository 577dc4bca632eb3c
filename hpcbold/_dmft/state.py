"""What a loop keeps between iterations, as the plain data of a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hpcbold._dmft.convergence import in_noise_units
from hpcbold._dmft.lattice import Lattice, Residual
from hpcbold._dmft.mixing import next_point
from hpcbold._dmft.probes import as_secants, probe
from hpcbold._dmft.slopes import gap_scale
from hpcbold._model.problem import Problem
from hpcbold._types import Tree

#: NCA's slopes hold until Δ has changed by this logarithm, or a gap by this many tenths.
_SAME_SLOPES = 0.7


@dataclass(frozen=True, eq=False)
class State:
    """The problem of the present iteration, and the residuals of those that have ended."""

    problem: Problem
    mu: float
    starting: bool  # whether these are still the NCA iterations that find the first bath
    iteration: int = 0
    trail: tuple[Residual, ...] = ()
    expansion: str = ""  # the choice of `auto`, while it holds
    chosen_at: int = 0
    window: dict[str, Tree] = field(default_factory=dict)  # the quantities of each iteration
    averaged_from: int = 0  # the iterations before it ran with lower limits
    ended_at: int = 0  # the steps with which the latest iteration has ended
    probes: Tree = field(default_factory=dict)  # NCA's slopes, and the `point` that they belong to

    def to_tree(self) -> Tree:
        trail = {
            name: np.array([getattr(r, name) for r in self.trail]) for name in Residual._fields
        }
        return vars(self) | {"problem": self.problem.to_tree(), "trail": trail}

    @classmethod
    def from_tree(cls, tree: Tree) -> "State":
        trail = tuple(map(Residual, *(tree["trail"][name] for name in Residual._fields)))
        return replace(cls(**tree), problem=Problem.from_tree(tree["problem"]), trail=trail)

    def with_residual(self, residual: Residual) -> "State":
        """End the present iteration. It may have ended before, in a loop that was then resumed."""
        return replace(self, trail=(*self.trail[: self.iteration], residual))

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
