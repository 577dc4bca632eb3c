"""What each value of `solver.expansion` resums."""

#: The most lines in a diagram of each propagator's self-energy.
ORDERS = {"bare": 0, "nca": 1, "oca": 2, "tca": 3}
#: The propagator that each expansion puts into the gaps.
PROPAGATORS = {"cthyb": "bare"} | {
    prefix + name: name for prefix in ("", "bold-") for name in ORDERS if ORDERS[name]
}


def is_sampled(expansion: str) -> bool:
    return expansion not in ORDERS
