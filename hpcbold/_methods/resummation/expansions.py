"""What each value of `solver.expansion` resums."""

#: The propagator that each expansion puts into the gaps.
PROPAGATORS = {"nca": "nca", "oca": "oca", "bold-nca": "nca", "bold-oca": "oca", "cthyb": "bare"}


def is_sampled(expansion: str) -> bool:
    return expansion not in ("nca", "oca")
