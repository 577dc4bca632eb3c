"""One end of a hybridization line between two propagators.

In each channel (see `exponentials`) a line factors into decaying exponentials of the gaps, so the
double integrals of crossing diagrams become convolutions. They all begin with the vertex
U = X ∗ P, where X(t) = exp(−|ε|t) P(t) O.
"""

from dataclasses import dataclass

import numpy as np

from hpcbold._methods.resummation.exponentials import channel_terms
from hpcbold._methods.resummation.layout import Layout
from hpcbold._model.fock import apply_product
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.local_space import LocalSpace
from hpcbold._types import Array


@dataclass(frozen=True, eq=False)
class Channels:
    """The channels whose operators are of one kind and one group, and so share a layout.

    Their stacks have the shape (blocks, rows × channels, columns, times).
    """

    layout: Layout
    operators: Array  # (layout.size, channels)
    rates: Array  # |ε|
    weights: Array  # f

    def damped(self, propagator: Array, tau: Array) -> list[Array]:
        """Return X as one stack for each shape, from P of shape (packed size, times)."""
        decay = np.exp(-self.rates[:, None, None] * tau)
        stacks = []
        for entries, _, target in self.layout.shapes:
            blocks, rows, columns = entries.shape
            operators = self.operators[entries].transpose(0, 3, 2, 1).reshape(blocks, 1, -1, rows)
            product = (operators @ propagator[target]).reshape(blocks, rows, -1, columns, len(tau))
            stacks.append((product * decay).reshape(blocks, -1, columns, len(tau)))
        return stacks

    def packed(self, stacks: list[Array]) -> Array:
        """Return stacks as one array of shape (layout.size, channels, times)."""
        times = stacks[0].shape[-1]
        result = np.empty((*self.operators.shape, times), dtype=stacks[0].dtype)
        for (entries, _, _), stack in zip(self.layout.shapes, stacks, strict=True):
            blocks, rows, columns = entries.shape
            result[entries] = stack.reshape(blocks, rows, -1, columns, times).swapaxes(2, 3)
        return result


def bath_channels(bath: Hybridization, space: LocalSpace) -> list[Channels]:
    """Return every channel of the bath."""
    result = []
    states = np.arange(1 << space.n_flavors)
    for group, kind, terms in channel_terms(bath, space):
        layout = Layout(space, space.targets[kind, group].max(axis=0))
        operators = np.zeros((layout.size, len(terms.rates)), dtype=space.dtype)
        for flavor, amplitudes in zip(group.tolist(), terms.amplitudes.T, strict=True):
            rows, columns, signs = apply_product([(kind, flavor)], states)
            operators[layout.index(rows, columns)] = np.outer(signs, amplitudes)
        result.append(Channels(layout, operators, terms.rates, terms.weights))
    return result
