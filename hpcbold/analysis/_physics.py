"""Whether two jobs pose the same problem, however they spell it."""

import numpy as np

from hpcbold._job.reader import changed_keys
from hpcbold._model.problem import Problem
from hpcbold._types import Tree


def physics_changes(old_job: Tree, old: Problem, new_job: Tree, new: Problem) -> list[str]:
    """Return in words what makes two problems differ, or nothing if they are the same.

    The numbers decide, so a folder may move and a default may be written out.
    """
    same_shape = (old.beta, old.n_flavors) == (new.beta, new.n_flavors)
    same_bath = same_shape and _same_bath(old, new)
    same_bosons = same_shape and _same_bosons(old, new)
    if same_bath and same_bosons and _same_local_terms(old, new):
        # Two G2 on other grids, or of other components, cannot be joined.
        requests = [job.get("measure", {}).get("G2") for job in (old_job, new_job)]
        return ["measure.G2 differs"] * (all(requests) and requests[0] != requests[1])
    keys = changed_keys(old_job, new_job)
    changes = [
        describe_change(key, old_job, new_job)
        for key in keys
        if key.startswith("model.")
        or (key.startswith("bath.") and not same_bath)
        or (key.startswith("bosons.") and not same_bosons)
    ]
    in_file = "bath.path" if "path" in new_job.get("bath", {}) else "bath"
    if same_bath:
        in_file = "model.U_tensor" if same_bosons else "bosons.path"
    return changes or [f"the content of {in_file} differs"]


def describe_change(key: str, old_job: Tree, new_job: Tree) -> str:
    """Return words such as "model.U is 5.0, not 6.0"."""
    table, _, name = key.partition(".")
    old, new = (job.get(table, {}).get(name, "unset") for job in (old_job, new_job))
    if isinstance(old, list) or isinstance(new, list):
        return f"{key} differs"
    return f"{key} is {new}, not {old}"


def _same_local_terms(old: Problem, new: Problem) -> bool:
    pairs = [(old.one_body, new.one_body), (old.interaction, new.interaction)]
    return all(np.allclose(a, b, rtol=1e-13, atol=1e-13 / old.beta) for a, b in pairs)


def _same_bosons(old: Problem, new: Problem) -> bool:
    if not (old.bosons and new.bosons):
        return not (old.bosons or new.bosons)
    tau = old.beta * np.sin(np.linspace(0, np.pi / 4, 33)) ** 2
    before, after = (one.retardation(tau, old.beta) for one in (old.bosons, new.bosons))
    return old.bosons.offset == new.bosons.offset and np.allclose(before, after, 1e-10, 1e-12)


def _same_bath(old: Problem, new: Problem) -> bool:
    """Compare Δ(τ) rather than poles, which a fit places differently on another processor."""
    tau = old.beta * np.sin(np.linspace(0, np.pi / 2, 65)) ** 2
    before, after = old.hybridization.in_tau(tau), new.hybridization.in_tau(tau)
    sizes = np.sqrt(np.abs(np.einsum("taa->ta", before)))
    return bool(np.all(np.abs(after - before) <= 1e-8 * sizes[:, :, None] * sizes[:, None, :]))
