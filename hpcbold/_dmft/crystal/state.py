"""What a crystal's loop keeps between iterations, as the plain data of a checkpoint."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcbold._dmft.convergence import WINDOW, in_noise_units
from hpcbold._dmft.course import Course
from hpcbold._dmft.crystal.embedding import Embedding
from hpcbold._dmft.crystal.probes import PROBE_EFFORT, can_probe, next_probe
from hpcbold._dmft.crystal.survey import Survey
from hpcbold._dmft.mixing import next_point
from hpcbold._dmft.residual import Residual
from hpcbold._dmft.slopes import is_near
from hpcbold._model.hybridization import Hybridization
from hpcbold._types import Array, Tree

#: The first iterations get this share of `[run]`, the next ones that of a probe, and the last all.
FIRST_EFFORT = 1 / 16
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
    #: Of the latest probes: the iteration of their `centre`, its `effort` and the `deviations` of
    #: its step, their `count`, and whether they are `running`, and were `cut` short.
    probing: Tree = field(default_factory=dict)

    @property
    def displaced(self) -> range:
        """The iterations that were probes."""
        first = self.probing.get("centre", 0) + 1
        return range(first, first + self.probing.get("count", 0))

    @property
    def has_slopes(self) -> bool:
        """Whether all probes were made, and near the latest point."""
        return self._has_probed and not self.probing["cut"]

    @property
    def _has_probed(self) -> bool:
        return bool(self.probing) and is_near(self.trail[self.probing["centre"]], self.trail[-1])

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
        """Begin the next iteration, of so many that are `left`. The last gets the whole effort."""
        last, state, trail, probes = self.trail[-1], self, self.trail, self.displaced
        is_hidden = in_noise_units(last.step, last.noise) < _HIDDEN
        if noisy and is_hidden and self.effort > FIRST_EFFORT and not self._has_probed:
            deviations = self.deviations([])[self.iteration]["step"]
            probing = {"centre": self.iteration, "effort": self.effort, "deviations": deviations}
            state = replace(self, probing=probing | {"count": 0, "running": True, "cut": False})
        effort, probing = self.effort, state.probing
        if probing.get("running"):
            first = probing["centre"]
            centre, done = trail[first], trail[first + 1 :]
            probe = next_probe(centre, probing["effort"], probing["deviations"], done)
            if probe and left > WINDOW and can_probe(centre, probing["effort"]):
                state = replace(state, probing=probing | {"count": len(done) + 1})
                return state._at(embedding, centre.point + probe[0], probe[1], centre)
            state = replace(state, probing=probing | {"running": False, "cut": bool(probe)})
            # The loop goes on from the centre.
            trail, probes = (*trail[:first], *done, centre), range(first, first + len(done))
            effort = 1.0
        elif left == 1:
            effort = 1.0
        elif is_hidden or self.iteration + 1 - self.effort_since >= _LONGEST_STAY:
            effort = PROBE_EFFORT if effort < PROBE_EFFORT else 1.0
        point = next_point(trail, share, noisy=noisy, probes=probes)
        moved = (point - self.trail[self.chosen_at].point)[: -self.shifts.size]
        if np.abs(moved).max() > _ANOTHER_BATH or effort == 1 > self.effort:
            state = replace(state, expansions="")
        return state._at(embedding, point, effort, trail[-1])

    def _at(self, embedding: Embedding, point: Array, effort: float, near: Residual) -> "State":
        """Only an unbroken row of whole runs is averaged."""
        baths, shifts = embedding.impurities(point, _CLOSENESS * near.noise)
        following, is_broken = (
            self.iteration + 1,
            self.effort < 1 or self.iteration in self.displaced,
        )
        return replace(
            self,
            iteration=following,
            baths=baths,
            shifts=shifts,
            effort=effort,
            effort_since=self.effort_since if effort == self.effort else following,
            averaged_from=following
            if is_broken or following in self.displaced
            else self.averaged_from,
        )
