"""What chains have measured, and the estimates that follow from it."""

from dataclasses import dataclass, replace

import numpy as np

from hpcbold._observables.estimator import Estimator
from hpcbold._statistics.agreement import DISAGREEMENT, disagreement, tally
from hpcbold._statistics.estimates import Estimates
from hpcbold._statistics.ledger import Ledger
from hpcbold._statistics.schema import Schema
from hpcbold._types import Array, Tree


@dataclass(frozen=True, eq=False)
class Samples:
    """The bins of one expansion, each summed over chains. NCA, OCA and TCA have none."""

    expansion: str
    estimator: Tree
    bins: Array  # (bins, width); column 0 counts steps
    tallies: Array  # one row for each chain that ever ran
    seconds: float  # of measuring
    schema: str  # of the bins

    @classmethod
    def from_ledger(cls, ledger: Ledger) -> "Samples":
        expansion, estimator = ledger.setup["expansion"], ledger.setup["estimator"]
        bins = ledger.all_bins()
        return cls(expansion, estimator, bins, ledger.tallies, ledger.seconds, ledger.schema)

    def to_tree(self) -> Tree:
        return dict(vars(self))

    def estimate(self, estimator: Estimator, tau: Array, n_iw: int) -> Estimates:
        """Return the jackknife of the bins, with the agreement between their chains."""
        if not self.schema:
            return estimator.estimate(None, tau, n_iw)
        sums = Schema.from_text(self.schema).split(self.bins)
        tallies = self.tallies[self.tallies[:, 0] > 0] if self.tallies.size else self.tallies
        estimates = estimator.estimate(sums, tau, n_iw, max(len(tallies), 1))
        diagnostics = {
            "steps": int(self.bins[:, 0].sum()),
            "bins": len(self.bins),
            "chains": len(tallies),
            "seconds": self.seconds,
        } | estimates.diagnostics
        warnings = dict(estimates.warnings)
        if len(tallies) > 1:
            monitors = estimator.monitors(sums)
            scores = disagreement(tally(sums["steps"], monitors), tallies)
            worst = int(np.argmax(scores))
            diagnostics["chain_disagreement"] = max(float(scores[worst]), 0.0)
            if scores[worst] > DISAGREEMENT:
                warnings["chains_disagree"] = (
                    f"The chains disagree on {monitors.names[worst]} by {scores[worst]:.1f} "
                    f"standard deviations, so the error bars are too small. {estimator.remedy}"
                )
        return replace(estimates, diagnostics=diagnostics, warnings=warnings)
