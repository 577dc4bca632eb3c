"""Δ from a file of any supported format."""

from collections.abc import Callable

from hpcbold._errors import InputError
from hpcbold._formats.checks import check_values
from hpcbold._formats.file_bath import FileBath
from hpcbold._formats.fitting import ACCURACY, fitted
from hpcbold._formats.flavors import in_our_flavors
from hpcbold._formats.hdf5 import is_hdf5
from hpcbold._formats.hdf5_layouts import read_hdf5
from hpcbold._formats.tabulated import Tabulated
from hpcbold._formats.text_layouts import read_text_layout
from hpcbold._model.hybridization import Hybridization
from hpcbold._types import Array


def read_hybridization(
    bath: FileBath,
    beta: float,
    n_flavors: int,
    log: Callable[[str], None],
    accuracy: float = ACCURACY,
) -> tuple[Hybridization, Array]:
    """Return a file's Δ as poles, and the constant matrix that it adds to the levels."""
    delta = in_our_flavors(read_tabulated(bath, beta, n_flavors, log), bath, n_flavors, log)
    return fitted(delta, beta, log, accuracy=accuracy)


def read_tabulated(
    bath: FileBath, beta: float, n_flavors: int, log: Callable[[str], None]
) -> Tabulated:
    """Return the finite values of a file's Δ."""
    read = read_hdf5 if is_hdf5(bath.path) else read_text_layout
    delta = read(bath, beta, n_flavors, log)
    if bath.axis not in (None, delta.axis):
        raise InputError(
            f'{delta.source} holds Δ on the axis "{delta.axis}", but bath.axis = "{bath.axis}"'
        )
    check_values(delta)
    return delta
