"""Results and checkpoints of format 1, as today's format would hold them.

Format 1 had no schema, but a fixed order of arrays in a bin. Its chains had no tempering, which
a ladder of one rung stands for, and one η for all the flavors of a group.
"""

import json
from collections.abc import Iterator

import numpy as np

from hpcbold._model.local_space import LocalSpace
from hpcbold._numerics.panels import Panels
from hpcbold._observables.description import Description, has_gap
from hpcbold._observables.layout import Layout
from hpcbold._statistics.schema import Schema, Shape
from hpcbold._storage.trees import pack, unpack
from hpcbold._types import Array, Tree

_NUMBERS = [
    "steps",
    "work",
    "measurements",
    "lines",
    "reference",
    "z",
    "z_absolute",
    "z_measurements",
    "signed",
    "absolute",
    "worm_part",
    "refused",
]
_ONE_RUNG = {"scales": np.ones(1), "log_weights": np.zeros(1), "gapped": 0}
_ON_THAT_RUNG = {"rung": 0, "heading": 0, "left": 2**62, "melted": 0, "scales": np.ones(1)}
_ON_THAT_RUNG |= {"corrections": np.zeros(1), "crossings": np.zeros((1, 2, 2))}


def upgrade(tree: Tree) -> Tree:
    """Return what was read from a result or a checkpoint of any released format."""
    if tree["format"] > 1:
        return tree
    if tree["kind"] == "result":
        return tree | {"samples": {key: _samples(one) for key, one in tree["samples"].items()}}
    run, ledger = json.loads(tree["job"])["run"], dict(tree["ledger"])
    limits = {key: run[key] for key in ("seed", "target_error") if key in run}
    if setup := ledger["setup"]:
        ledger["setup"] = _setup(setup)
        if ledger["chains"]:
            bins = _Bins(setup["estimator"])
            ledger |= {key: bins(ledger[key]) for key in ("bins", "unfinished")}
            ledger["schema"] = bins.schema
    if (loop := tree["loop"]) and ledger["finished"]:
        steps = int(sum(row[0] for key in ("bins", "unfinished") for row in ledger[key]))
        loop = loop | {"state": loop["state"] | {"ended_at": steps}}
    return tree | {"limits": limits, "ledger": ledger, "loop": loop, "solved": {}, "sites": 1}


def upgrade_chains(checkpoint: Tree, images: Iterator[bytes]) -> Iterator[bytes]:
    """Return the packed chains that go with a checkpoint, which is given as it was read."""
    if checkpoint["format"] > 1:
        return images
    ledger = checkpoint["ledger"]
    if not ledger["chains"]:  # they only passed on their tuning, from one iteration to the next
        return iter(())
    # A rank that was stopped before it had a chain left an empty image.
    return (image and pack({"0": _chain(unpack(image), ledger["setup"])}) for image in images)


class _Bins:
    """Takes the bins of one estimator to a schema, and the visits of each group to its flavors."""

    def __init__(self, estimator: Tree) -> None:
        self._layout = layout = Layout.from_tree(estimator["layout"])
        groups, flavors = int(layout.group_of.max()) + 1, len(layout.group_of)
        shapes = dict.fromkeys(_NUMBERS, Shape())
        shapes |= {f"moves/{name}": Shape((2,)) for name in estimator["layout"]["moves"].split()}
        shapes |= {
            "sectors": Shape((1 + 8 * groups, 5)),
            "orders": Shape((flavors, layout.orders)),
            "visits": Shape((groups, layout.cells)),
            "density_matrix": Shape((layout.packed_size,), layout.is_complex),
            "green": Shape((2, len(layout.components), layout.cells), layout.is_complex),
        }
        self._old = Schema(shapes)
        self._new = Schema(shapes | {"visits": Shape((flavors, layout.cells))})
        self.schema = self._new.to_text()

    def __call__(self, bins: Array) -> Array:
        if not bins.size:
            return bins
        new, group_of = self._new.adopt(bins, self._old).copy(), self._layout.group_of
        visits = self._old.split(bins)["visits"] / np.bincount(group_of)[:, None]
        self._new.split(new)["visits"][:] = visits[..., group_of, :]
        return new


def _estimator(old: Tree) -> Tree:
    """NCA's weights of the states were not kept, so none is compared with them."""
    weights = np.zeros((2, 1 << len(old["layout"]["group_of"])))
    return old | {"nca_weights": weights, "gapped": int(has_gap(Panels.from_tree(old["nca"])))}


def _samples(old: Tree) -> Tree:
    bins = _Bins(old["estimator"])
    schema = bins.schema if old["bins"].size else ""
    return old | {
        "estimator": _estimator(old["estimator"]),
        "bins": bins(old["bins"]),
        "schema": schema,
    }


def _setup(old: Tree) -> Tree:
    sampling, estimator = dict(old["sampling"]), _estimator(old["estimator"])
    sampling |= {"ladder": _ONE_RUNG, "starts": _starts(estimator)}
    if "tuning" in sampling:
        sampling["tuning"] = _tuning(sampling["tuning"], estimator)
    method = "segments" if sampling["segments"] else "bold"
    return old | {"method": method, "estimator": estimator, "sampling": sampling}


def _starts(estimator: Tree) -> Array:
    """New chains begin in the block that is lowest without the bath."""
    space = LocalSpace(Description(estimator).problem)
    lowest = [
        np.linalg.eigvalsh(space.block(space.hamiltonian, b))[0] for b in range(len(space.dims))
    ]
    return np.asarray(np.arange(len(lowest)) == np.argmin(lowest), dtype=float)


def _tuning(old: Tree, estimator: Tree) -> Tree:
    """η is stored over its guess, which was 1 / (groups × Σ G) and is 1 / (flavors × G)."""
    described = Description(estimator)
    group_of, guess = described.layout.group_of, described.guess
    ratio = guess / (described.layout.pattern @ guess) * len(group_of) / len(old["log_eta"])
    return old | {"log_eta": old["log_eta"][group_of] + np.log(ratio), "tempering": _ON_THAT_RUNG}


def _chain(old: Tree, setup: Tree) -> Tree:
    bins, state, estimator = _Bins(setup["estimator"]), old["state"], _estimator(setup["estimator"])
    kind = state["kind"].replace(" 1 [", " segments [").replace(" 0 [", " bold [")
    state = state | {"kind": kind, "schema": bins.schema, "open_bin": bins(state["open_bin"])}
    state["tuning"] = _tuning(state["tuning"], estimator)
    return old | {"total": bins(old["total"]), "state": state}
