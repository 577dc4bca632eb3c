"""The option `--site`, of the commands that look at one impurity."""

import argparse
from dataclasses import replace

import numpy as np

from hpcbold._errors import InputError
from hpcbold.analysis._result import Result


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=int, metavar="N", help="of a DMFT result; by default 0")


def on_site(result: Result, site: int | None) -> Result:
    """Return a result whose own quantities are those of a site. Only the first has NCA's G."""
    if not site:
        return result
    prefix = f"sites/{site}/"
    own = {k.removeprefix(prefix): x for k, x in result.quantities.items() if k.startswith(prefix)}
    if not own:
        count = max(sum(k.startswith("sites/") and k.endswith("/Z") for k in result.quantities), 1)
        raise InputError(f"--site is {site}, but the file has only the sites 0 to {count - 1}")
    return replace(result, quantities=own, G_nca=np.full(result.G_nca.shape, np.nan))
