"""From bins to all the quantities of a result.

An *observable* is a module with three functions:

    shapes(layout)    the named arrays that chains accumulate for it
    estimates(run)    its quantities, by their paths in a result
    warnings(run)     the reasons not to trust them, by flag; an empty text is none
"""

from collections.abc import Iterable

import numpy as np

from hpcbold._observables import (
    companion,
    energy,
    green,
    mixing,
    occupation,
    partition,
    self_energy,
    susceptibility,
    two_particle,
    upkeep,
)
from hpcbold._observables.description import SMALLEST_SAMPLED, Description
from hpcbold._observables.evaluation import (
    Evaluation,
    TooFewBins,
    density_matrix,
    partition_function,
    relative_green,
)
from hpcbold._observables.layout import G, Layout, diagonal
from hpcbold._statistics.agreement import Monitors
from hpcbold._statistics.estimates import Estimates
from hpcbold._statistics.schema import Schema, Shape, Sums
from hpcbold._types import Array, Tree

__all__ = ["Estimator", "TooFewBins", "new_schema"]

OBSERVABLES = (green, self_energy, occupation, energy, partition, mixing, upkeep)
#: These measure only what the job asks for, and need the companion's sums beside their own.
ON_REQUEST = (companion, susceptibility, two_particle)

#: A resummation with a larger relative error is worth a warning: on its own, and under sampling.
_COARSE_RESUMMATION = {False: 1e-5, True: 3e-4}


def new_schema(layout: Layout, moves: Iterable[str], *, with_qq: bool = False) -> Schema:
    """Return what a chain with these moves accumulates."""
    shapes = {
        name: shape
        for one in OBSERVABLES + ON_REQUEST
        for name, shape in one.shapes(layout).items()
    }
    if with_qq:  # [flavor, cell]: I_aa, which only serves as a control of G and F
        shapes["green_qq"] = Shape((len(layout.group_of), layout.cells))
    return Schema(shapes | {f"moves/{name}": Shape((2,)) for name in moves})


class Estimator:
    """Reads the bins of one problem and expansion."""

    def __init__(self, tree: Tree) -> None:
        self.described = Description(tree)

    @property
    def remedy(self) -> str:
        """What to do about a doubtful run. It never names the expansion that has run."""
        is_bare = self.described.expansion == "cthyb"
        other = '"bold-nca", which suits insulators' if is_bare else '"cthyb", which suits metals'
        note = "Flavors are numbered as in /basis. " if self.described.rotation else ""
        return f"{note}Run longer, or try solver.expansion = {other}."

    def estimate(self, bins: Sums | None, tau: Array, n_iw: int, chains: int = 1) -> Estimates:
        """Return what the bins say. An observable whose arrays they lack is left out."""
        run, error = Evaluation(self.described, bins, tau, n_iw), self.described.relative_error
        found = Estimates({}, {"resummation_error": error})
        if self.described.is_sketched:
            found.diagnostics["nca_is_sketch"] = 1
        layout = self.described.layout
        for one in OBSERVABLES + ON_REQUEST:
            needed = one.shapes(layout) | (companion.shapes(layout) if one in ON_REQUEST else {})
            if bins is None or needed.keys() <= bins.keys():
                found.quantities.update(one.estimates(run))
                texts = one.warnings(run) if run.is_sampled else {}
                found.warnings.update({k: f"{x} {self.remedy}" for k, x in texts.items() if x})
        if run.is_sampled:
            found.diagnostics.update(mixing.diagnostics(run, chains))
            if np.any(run.sums.get("refreshes", 0)):
                found.diagnostics["drift"] = upkeep.mean_drift(run)
        if error > _COARSE_RESUMMATION[run.is_sampled]:
            found.warnings["resummation"] = (
                f"The propagators are accurate to {error:.0e} only. Sampled errors include that."
            )
        return found

    def monitors(self, sums: Sums) -> Monitors:
        """Return the densities and the sampled part of G, by which chains are compared."""
        described = self.described
        density = described.probabilities(density_matrix(described, sums)) @ described.occupations
        sampled = relative_green(described, sums).mean(axis=(-2, -1))
        names = [f"density[{a}]" for a in range(density.shape[-1])] + ["sampled part of G"]
        numerators = np.concatenate([density, sampled[..., None]], axis=-1)
        return Monitors(names, numerators, partition_function(sums)[..., None] + 0 * numerators)

    def reads_like(self, other: "Estimator") -> bool:
        """Return whether the bins of both mean the same, and so leave out the same known orders."""
        both = self.described, other.described
        if (
            len({(one.expansion, one.is_unboosted, not one.spin, one.layout.cells) for one in both})
            > 1
        ):
            return False
        if _requested(both[0]) != _requested(both[1]):
            return False
        frames = [(one.basis, one.eigenbasis.get("vectors", np.zeros(0))) for one in both]
        if any(
            x.shape != y.shape or not np.allclose(x, y, 0, 1e-12)
            for x, y in zip(*frames, strict=True)
        ):
            return False
        known = [diagonal(one.known(one.centres)[:, G]) for one in both if one.known]
        tolerance = max(one.relative_error for one in both)
        return not known or np.allclose(known[0], known[1], tolerance, SMALLEST_SAMPLED)


def _requested(described: Description) -> list[object]:
    """Return what decides the meaning of the sums for χ and G2."""
    found: list[object] = [described.g2[name].tolist() for name in sorted(described.g2)]
    if chi := described.chi:
        found += [chi.known_orders, chi.basis.round(12).tolist(), chi.reference.round(12).tolist()]
    return found
