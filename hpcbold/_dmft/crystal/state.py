"""What a crystal's loop keeps between iterations, as the plain data of a checkpoint."""

from dataclasses import dataclass, replace

import numpy as np

from hpcbold._dmft.convergence import in_noise_units
from hpcbold._dmft.course import Course
from hpcbold._dmft.crystal.embedding import Embedding
from hpcbold._dmft.crystal.survey import Survey
from hpcbold._dmft.mixing import next_point
from hpcbold._model.hybridization import Hybridization
from hpcbold._types import Array, Tree

#: The first iterations get this share of `[run]`, and later ones so many times more, up to all.
FIRST_EFFORT, _MORE_EFFORT = 1 / 16, 4
#: The effort grows once a step is below so many times its noise, which then hides the way.
_HIDDEN = 6.0
#: It also grows after so many iterations, since a short run may miss more than its noise says.
_LONGEST_STAY = 8
#: `auto` chooses anew once Δ has changed by this part of a metal's.
_ANOTHER_BATH = 0.3
#: Δ is fitted to this part of its noise, so that what the fit leaves is not taken for a step.
_CLOSENESS = 0.03


@dataclass(frozen=True, eq=False)
class State(Course):
    survey: Survey
    baths: tuple[Hybridization, ...]  # of each kind, in the present iteration
    shifts: Array  # (kinds, 2)
    effort: float  # its share of the limits of `[run]`
    effort_since: int = 0
    expansions: str = ""  # the choices of `auto`, while they hold

    def to_tree(self) -> Tree:
        baths = {str(kind): dict(vars(bath)) for kind, bath in enumerate(self.baths)}
        return super().to_tree() | {"survey": self.survey.to_tree(), "baths": baths}

    @classmethod
    def from_tree(cls, tree: Tree) -> "State":
        baths = tuple(Hybridization(**tree["baths"][str(k)]) for k in range(len(tree["baths"])))
        return super().from_tree(
            tree | {"survey": Survey.from_tree(tree["survey"]), "baths": baths}
        )

    def advanced(
        self, embedding: Embedding, share: float | None, *, noisy: bool, is_last: bool
    ) -> "State":
        """Begin the next iteration. The last that the job allows gets the whole effort."""
        last, state = self.trail[-1], replace(self, iteration=self.iteration + 1)
        point = next_point(self.trail, share, noisy=noisy)
        baths, shifts = embedding.impurities(point, _CLOSENESS * last.noise)
        if self.effort < 1:
            is_hidden = in_noise_units(last.step, last.noise) < _HIDDEN
            if is_hidden or is_last or state.iteration - self.effort_since >= _LONGEST_STAY:
                effort = 1.0 if is_last else _MORE_EFFORT * self.effort
                state = replace(state, effort=effort, effort_since=state.iteration, expansions="")
            state = replace(state, averaged_from=state.iteration)
        moved = (point - self.trail[self.chosen_at].point)[: -shifts.size]
        if np.abs(moved).max() > _ANOTHER_BATH:
            state = replace(state, expansions="")
        return replace(state, baths=baths, shifts=shifts)
