"""From a result's Σ(iω) to Σ(ω).

For any vector v, v† Σ v has a positive spectrum. The diagonal is continued in the basis in which
Σ is most nearly diagonal. An off-diagonal element that is left there follows from v = (a + b)/√2
and (a + ib)/√2.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hpcbold._errors import InputError
from hpcbold._lattice.cell import Cell
from hpcbold._numerics.jacobi import diagonalized
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array, Tree
from hpcbold.analysis._maxent.column import continue_column
from hpcbold.analysis._maxent.grid import automatic_grid, cell_widths
from hpcbold.analysis._maxent.settings import NOMINAL_ERROR, RESAMPLES, Settings, read_model
from hpcbold.analysis._result import Result
from hpcbold.analysis._self_energy.data import MatsubaraData, matsubara_data
from hpcbold.analysis._self_energy.real_axis import SelfEnergy, hilbert_weights

#: Fewer frequencies cannot tell a spectrum from a constant. Of more, about so many are fitted.
_FEWEST, _FITTED = 16, 64
#: An off-diagonal element is continued if it varies by so many errors, and this part of Σ.
_SIGNIFICANT, _VISIBLE = 4.0, 1e-3
#: A sampled Σ is not trusted beyond this part of its size either.
_LEAST_ERROR = 1e-6

DEFAULTS = Settings("kink", "flat", None, None, None, None, RESAMPLES, 0)


class _Element(NamedTuple):
    """Σ holds v† Σ v times the matrix `place`."""

    data: MatsubaraData | None  # None for a constant
    constant: float
    place: Array


def continue_self_energy(
    result: Result, source: str, progress: Callable[[str], None], settings: Settings = DEFAULTS
) -> SelfEnergy:
    if "real_time" in result.job:
        raise InputError(f"{source} is in real time, and has no Σ(iω): plot or export its A")
    if len(result.omega_n) < _FEWEST:
        raise InputError(
            f"{source} has Σ at {len(result.omega_n)} frequencies: raise output.n_iw until they "
            "reach well past the Hubbard bands, and run again"
        )
    model = read_model(settings.default_model)
    if isinstance(model, np.ndarray) and model.shape[1] != 2:
        raise InputError("the default model of Σ needs two columns, ω and m(ω)")
    kinds, frames = _kinds(result)
    firsts = np.unique(kinds, return_index=True)[1]
    elements = [list(_elements(result, int(site), settings)) for site in firsts]
    columns: list[MatsubaraData] = []
    for data in (one.data for each in elements for one in each):
        if data and _twin(data, columns) is data:
            columns.append(data)
    omega = np.linspace(-1, 1, 11) * (settings.omega_max or 10 / result.beta)
    if columns:
        omega = automatic_grid(columns, settings.omega_max, settings.n_omega)
    solved, warnings = {}, dict(result.warnings)
    for number, data in enumerate(columns, 1):
        progress(f"continuing element {number} of {len(columns)}")
        solved[data] = _solved(data, omega, model, settings, warnings)
    of_kinds = []
    for each in elements:
        # Row 0 is the fit, and the others are those to copies of Σ with noise added.
        rows, places = np.zeros((1 + settings.resamples, len(each), 1 + len(omega))), []
        for index, one in enumerate(each):
            rows[:, index, -1] = one.constant
            if one.data:
                rows[:, index] = solved[_twin(one.data, columns)]
            places.append(one.place)
        of_kinds.append(_causal(np.einsum("rew,eab->rwab", rows, places, optimize=True)))
    sites = [
        _site(
            frame @ of_kinds[kind] @ frame.conj().T, omega, result, _own(result, site, "Sigma_iw")
        )
        for site, (kind, frame) in enumerate(zip(kinds, frames, strict=True))
    ]
    first = result.Sigma_iw.mean
    return SelfEnergy(omega, sites, result.omega_n, first, source, settings.to_tree(), warnings)


def _kinds(result: Result) -> tuple[Array, Array]:
    if "cell" in result.dmft:
        cell = Cell.from_tree(result.dmft["cell"])
        return cell.kinds, cell.frames
    count = 1 + ("sites/1/Sigma_iw" in result.quantities)  # the Bethe antiferromagnet has two
    return np.arange(count), np.array([np.eye(len(result.density.mean))] * count)


def _own(result: Result, site: int, name: str) -> Estimate:
    return result.quantities[f"sites/{site}/" * bool(site) + name]


def _with_its_limit(result: Result, site: int) -> tuple[Array, Estimate]:
    """Return the frequencies to fit, and Σ there. At the last, ∞, it is the Hartree–Fock term."""
    chosen = np.unique(np.geomspace(1, len(result.omega_n), _FITTED).round().astype(int)) - 1
    sigma, green = _own(result, site, "Sigma_iw"), _own(result, site, "G_tau")
    arrays = [x[..., chosen, :, :] for x in (sigma.mean, sigma.deviations, sigma.systematic)]
    if "bosons" in result.job:  # which add to that term
        return result.omega_n[chosen], Estimate(arrays[0], arrays[1], arrays[2])
    tensor = result.problem["interaction"]
    tensor = tensor.swapaxes(2, 3) - tensor
    limits = (
        np.einsum("abcd,...db->...ac", u, x[..., -1:, :, :])
        for u, x in (
            (tensor, green.mean),
            (tensor, green.deviations),
            (abs(tensor), green.systematic),
        )
    )
    mean, rows, allowed = (np.concatenate(x, axis=-3) for x in zip(arrays, limits, strict=True))
    return np.append(result.omega_n[chosen], np.inf), Estimate(mean, rows, allowed)


def _elements(result: Result, site: int, settings: Settings) -> Iterator[_Element]:
    omega_n, sigma = _with_its_limit(result, site)
    size, low = sigma.mean.shape[-1], sigma.mean[: _FEWEST // 2] - sigma.mean[-1]
    parts = np.concatenate(
        [low + low.conj().swapaxes(1, 2), 1j * (low - low.conj().swapaxes(1, 2))]
    )
    basis = diagonalized(parts, np.eye(size), np.zeros(size, int))[0]
    nominal = settings.nominal_error or (_LEAST_ERROR if sigma.deviations.any() else NOMINAL_ERROR)

    def traced(matrix: Array) -> Estimate:
        arrays = (sigma.mean, matrix), (sigma.deviations, matrix), (sigma.systematic, abs(matrix))
        mean, rows, allowed = (np.einsum("...ab,ba->...", *pair) for pair in arrays)
        return Estimate(mean, rows, allowed)

    def varies(one: Estimate, least: float) -> bool:
        change = np.abs(one.mean - one.mean[-1].real)
        return bool(np.any(change > np.maximum(_SIGNIFICANT * (one.error + one.error[-1]), least)))

    def element(vector: Array, place: Array) -> _Element:
        one = traced(np.outer(vector, vector.conj()))
        if np.abs(one.mean.imag).max() < 1e-10 / result.beta:  # there is no interaction
            return _Element(None, one.mean[-1].real, place)
        return _Element(matsubara_data(result.beta, omega_n, one, nominal), 0.0, place)

    places = [np.outer(vector, vector.conj()) for vector in basis.T]
    for (a, b), phase in ((pair, x) for pair in combinations(range(size), 2) for x in (1, 1j)):
        half = np.outer(basis[:, a], (phase * basis[:, b]).conj())
        place = half + half.conj().T
        if varies(own := traced(place / 2), _VISIBLE * np.abs(low).max()):
            yield element((basis[:, a] + phase * basis[:, b]) / np.sqrt(2), place)
            places[a], places[b] = places[a] - place / 2, places[b] - place / 2
        elif own.mean.any():
            yield _Element(None, own.mean[-1].real, place)
    yield from map(element, basis.T, places)


def _twin(data: MatsubaraData, known: list[MatsubaraData]) -> MatsubaraData:
    """Return the first that poses the same problem, as spins and equal orbitals do."""
    values, allowed = data.weight * data.green, 1e-3 * data.weight * data.error
    return next((x for x in known if np.all(np.abs(x.weight * x.green - values) <= allowed)), data)


def _solved(
    data: MatsubaraData, omega: Array, model: str | Array, settings: Settings, warnings: Tree
) -> Array:
    """Return rows of A(ω) and then Σ∞, and add any warnings."""
    column, widths = continue_column(data, omega, model, 0, settings), cell_widths(omega)
    weights = np.vstack([column.A * widths, column.resampled])
    for flag, text in column.warnings.items():
        if flag != "sum_rule":  # Σ has none
            warnings.setdefault(flag, text.replace("fits G", "fits Σ"))
    return np.column_stack([data.weight * weights / widths, data.constant(omega, weights)])


def _causal(rows: Array) -> Array:
    """Drop the negative eigenvalues that separate fits leave in A(ω). The last matrix is Σ∞."""
    values, vectors = np.linalg.eigh(rows[:, :-1])
    negative = vectors * np.minimum(values, 0)[..., None, :] @ vectors.conj().swapaxes(-1, -2)
    return np.concatenate([rows[:, :-1] - negative, rows[:, -1:]], axis=1)


def _site(rows: Array, omega: Array, result: Result, given: Estimate) -> Tree:
    spectra, constants = rows[:, :-1], rows[:, -1:]
    on_axis = constants + np.einsum(
        "zw,rwab->rzab", hilbert_weights(omega, omega), spectra, optimize=True
    )
    fitted = constants[0] + np.tensordot(hilbert_weights(1j * result.omega_n, omega), spectra[0], 1)
    diagonal = np.einsum("rwaa->rwa", spectra).real
    return {
        "Sigma": on_axis[0],
        "Sigma_error": on_axis[1:].std(axis=0, ddof=1),
        "Sigma_infinity": constants[0, 0],
        "A": diagonal[0],
        "A_error": diagonal[1:].std(axis=0, ddof=1),
        "residual": given.mean - fitted,
    }
