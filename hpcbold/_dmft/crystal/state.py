"""What a crystal's loop keeps between iterations, as the plain data of a checkpoint."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcbold._dmft.convergence import WINDOW, in_noise_units
from hpcbold._dmft.course import Course
from hpcbold._dmft.crystal.embedding import Embedding
from hpcbold._dmft.crystal.probes import (
    NEARBY,
    PROBE_EFFORT,
    can_probe,
    distance,
    next_probe,
    secants,
)
from hpcbold._dmft.crystal.survey import Survey
from hpcbold._dmft.mixing import hastened, next_point
from hpcbold._dmft.residual import Residual
from hpcbold._model.hybridization import Hybridization
from hpcbold._types import Array, Tree

#: The first iterations get this share of `[run]`, the next ones that of a probe, and the last all.
FIRST_EFFORT = 1 / 16
#: The effort grows once a step is below so many times its noise, which then hides the way. The
#: probes begin after two steps below the second number.
_HIDDEN, _STILL = 6.0, 2.5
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
    #: What `next_probe` needs, the `count` of probes, and if they are `running` or were `cut`.
    probing: Tree = field(default_factory=dict)

    @property
    def displaced(self) -> range:
        """The iterations that were probes."""
        first = self.probing.get("centre", 0) + 1
        return range(first, first + self.probing.get("count", 0))

    @property
    def has_slopes(self) -> bool:
        """Whether all probes were made near the latest point, or there is no noise to amplify."""
        is_quiet = not any(one["step"].any() for one in self.deviations([]).values())
        return is_quiet or (self._has_probed and not self.probing["cut"])

    @property
    def _has_probed(self) -> bool:
        centre = self.probing.get("centre")
        return centre is not None and distance(self.trail[centre], self.trail[-1]) < NEARBY / 2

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
        self, embedding: Embedding, share: float | None, left: int, *, noisy: bool
    ) -> "State":
        """Begin the next iteration, of so many that are `left`."""
        state = self._begin_probing() if noisy and self._wants_probes else self
        trail, probing, effort = self.trail, state.probing, self._next_effort(left)
        if probing.get("running"):
            first, probe = probing["centre"], next_probe(trail, probing, len(self.baths))
            centre, done = trail[first], trail[first + 1 :]
            if probe and left > WINDOW and can_probe(centre, probing["effort"]):
                move, effort, probing = probe
                state = replace(state, probing=probing)
                return state._at(embedding, centre.point + move, effort, centre)
            state = replace(state, probing=probing | {"running": False, "cut": bool(probe)})
            trail, effort = (*trail[:first], *done, centre), 1.0  # it goes on from the centre
        point = next_point(trail, share, noisy=noisy, measure=secants)
        if len(trail) > 1 and not (
            share or {self.iteration, self.iteration - 1} & {*state.displaced}
        ):
            point = hastened(point, trail[-2], trail[-1], NEARBY / 2)
        moved = (point - self.trail[self.chosen_at].point)[: -self.shifts.size]
        if np.abs(moved).max() > _ANOTHER_BATH or effort == 1 > self.effort:
            state = replace(state, expansions="")
        return state._at(embedding, point, effort, trail[-1])

    @property
    def _wants_probes(self) -> bool:
        latest = self.trail[self.effort_since :][-2:]
        is_still = len(latest) == 2 and all(
            in_noise_units(x.step, x.noise) < _STILL for x in latest
        )
        is_free = not (self._has_probed or self.probing.get("running"))
        return is_still and is_free and self.effort > FIRST_EFFORT

    def _begin_probing(self) -> "State":
        deviations = self.deviations([])[self.iteration]["step"]
        probing = {"centre": self.iteration, "effort": self.effort, "deviations": deviations}
        probing |= {"starts": 0, "is_start": False, "count": 0, "running": True, "cut": False}
        return replace(self, probing=probing)

    def _next_effort(self, left: int) -> float:
        """The last iterations that the job allows are whole ones, which can be averaged."""
        last, is_stale = self.trail[-1], self.iteration + 1 - self.effort_since >= _LONGEST_STAY
        if left <= WINDOW:
            return 1.0
        if self.effort == FIRST_EFFORT:
            is_hidden = in_noise_units(last.step, last.noise) < _HIDDEN
            return PROBE_EFFORT if is_hidden or is_stale else FIRST_EFFORT
        return 1.0 if is_stale else self.effort

    def _at(self, embedding: Embedding, point: Array, effort: float, near: Residual) -> "State":
        """Only an unbroken row of whole runs that are no probes is averaged."""
        baths, shifts = embedding.points.impurities(point, _CLOSENESS * near.noise)
        following = self.iteration + 1
        is_in_row = self.effort == 1 and not {self.iteration, following} & {*self.displaced}
        return replace(
            self,
            iteration=following,
            baths=baths,
            shifts=shifts,
            effort=effort,
            effort_since=self.effort_since if effort == self.effort else following,
            averaged_from=self.averaged_from if is_in_row else following,
        )
