"""What the chains of `cthyb` count to tune themselves, and how well their M⁻¹ keeps its digits."""

from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import Layout
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape

#: A larger mean drift could show beside the errors of a long run.
_LARGEST_DRIFT = 1e-5


def shapes(layout: Layout) -> dict[str, Shape]:
    return {
        "drift": Shape(),  # summed over the refreshes
        "refreshes": Shape(),
        "probes": Shape(),  # measurements with the density matrix's probe
        "boosted_probes": Shape(),
        "worm_parts": Shape((len(layout.group_of), 2)),  # [flavor, `worm_part` or visits]
    }


def estimates(run: Evaluation) -> dict[str, Estimate]:
    return {}


def warnings(run: Evaluation) -> dict[str, str]:
    found = mean_drift(run)
    if found <= _LARGEST_DRIFT:
        return {}
    return {
        "drift": f"M⁻¹ has drifted by {found:.0e} between its refreshes, so every value may be "
        "biased by about as much, relatively."
    }


def mean_drift(run: Evaluation) -> float:
    """Return the mean of |(M⁻¹ M)_jj − 1| just before a refresh."""
    return float(run.sums["drift"].sum() / max(run.sums["refreshes"].sum(), 1))
