"""The last gap of each stage of `skeletons`: ∫ exp(−ρ(τ − t)) P(τ − t) S(t) dt, panel by panel.

ρ is the damping by the open lines. In the basis of the sectors P is made of small matrices, and all
kets that meet the same one with the same ρ are the columns of one convolution.
"""

import numpy as np

from hpcbold._methods.resummation.convolution import GrowingConvolution, Overlap
from hpcbold._methods.resummation.skeletons import Skeletons, Stage
from hpcbold._model.sectors import Sectors
from hpcbold._types import Array


class Gaps:
    def __init__(self, skeletons: Skeletons, sectors: Sectors) -> None:
        self._stages = [_Stage(stage, sectors) for stage in skeletons.stages[1:]]
        self._convolutions = [stack[-1] for stage in self._stages for stack in stage.stacks]
        #: The reduced P at the nodes of the open panel.
        self.propagator: Array

    def open(self, parts: list[Overlap], tau: Array) -> None:
        self._tau = tau
        for convolution in self._convolutions:
            convolution.open(parts)

    def __call__(self, stage: int, values: Array) -> Array:
        return self._stages[stage - 1].convolve(self.propagator, self._tau, values)

    def close(self) -> None:
        for convolution in self._convolutions:
            convolution.close()


class _Stage:
    def __init__(self, stage: Stage, sectors: Sectors) -> None:
        self._kets, self._vectors, space = stage.kets, sectors.vectors, sectors.space
        if self._vectors is not None:
            self._adjoint = self._vectors[space.packed_index(*space.entries[::-1])].conj()
        rates, rate_of = np.unique(stage.rates, return_inverse=True)
        pairs = sectors.sector_of[stage.kets.places] * len(rates) + rate_of
        pairs, pair_of, sizes = np.unique(pairs, return_inverse=True, return_counts=True)
        sector, rate = np.divmod(pairs, max(len(rates), 1))
        shapes, shape_of = np.unique(sizes << 16 | sectors.dims[sector], return_inverse=True)
        # Copies keep their order from level to level, since the sort is stable.
        keys = sectors.levels[stage.kets.places], pair_of, shape_of[pair_of]
        self._order, first = np.lexsort(keys), 0
        #: For each shape: its sorted entries, its entries of P, its rates, and its convolution.
        self.stacks = []
        for number, shape in enumerate(shapes.tolist()):
            members, dim = np.flatnonzero(shape_of == number), shape & 0xFFFF
            entries = sectors.offsets[sector[members], None, None] + np.arange(dim**2).reshape(
                dim, -1
            )
            part = slice(first, first := first + len(members) * (shape >> 16))
            self.stacks.append((part, entries, rates[rate[members]], GrowingConvolution()))

    def convolve(self, propagator: Array, tau: Array, values: Array) -> Array:
        if self._vectors is not None:
            values = self._kets.times(self._adjoint, values)
        result = np.empty(values.shape, np.result_type(values, propagator))
        for part, entries, rates, convolution in self.stacks:
            damped = propagator[entries] * np.exp(-rates[:, None, None, None] * tau)
            own = self._order[part].reshape(*entries.shape[:2], -1)
            result[own] = convolution(damped, values[own])
        return result if self._vectors is None else self._kets.times(self._vectors, result)
