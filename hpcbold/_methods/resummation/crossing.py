"""The diagram with two crossing lines, which OCA adds to the self-energy."""

import numpy as np

from hpcbold._methods.resummation.convolution import GrowingConvolution, Overlap
from hpcbold._methods.resummation.line import Line
from hpcbold._methods.resummation.vertex import Channels
from hpcbold._types import Array


class Crossing:
    """The part of the diagram whose later line is one of these channels.

    The earlier line spans the vertex U = X ∗ P, giving Y = N[U]. The later line then closes:

        Σ(τ) = −Σ_channels f [ (X† ∗ Y)(τ) + exp(−|ε|(β − τ)) O (Y ∗ P)†(τ) ]

    The minus sign is that of the crossing. The symbols are defined in `exponentials`,
    `vertex` and `line`.
    """

    def __init__(self, channels: Channels, beta: float) -> None:
        self._channels, self._beta = channels, beta
        shapes = channels.layout.shapes
        self._vertex = [GrowingConvolution() for _ in shapes]
        self._forward = [GrowingConvolution() for _ in shapes]
        self._backward = [GrowingConvolution() for _ in shapes]

    def open(self, parts: list[Overlap], tau: Array, line: Line) -> None:
        """Begin the panel with the nodes τ."""
        self._tau, self._line = tau, line
        for convolution in self._vertex + self._forward + self._backward:
            convolution.open(parts)

    def close(self) -> None:
        for convolution in self._vertex + self._forward + self._backward:
            convolution.close()

    def add_to(self, sigma: Array, propagator: Array) -> None:
        """Add the diagram to Σ on the open panel. Both arrays are (packed size, nodes)."""
        channels, shapes, nodes = self._channels, self._channels.layout.shapes, len(self._tau)
        damped = channels.damped(propagator, self._tau)
        sources = [propagator[blocks.source] for blocks in shapes]
        vertex = [c(x, p) for c, x, p in zip(self._vertex, damped, sources, strict=True)]
        spanned = self._line.around(channels.layout, channels.packed(vertex))
        spanned *= channels.weights[:, None]
        decay = np.exp(-channels.rates[:, None, None] * (self._beta - self._tau))
        for number, (entries, source, target) in enumerate(shapes):
            blocks, rows, columns = entries.shape
            stack = spanned[entries].swapaxes(2, 3).reshape(blocks, -1, columns, nodes)
            sigma[source] -= self._forward[number](damped[number].swapaxes(1, 2).conj(), stack)
            tail = self._backward[number](stack, sources[number]).conj()
            tail = tail.reshape(blocks, rows, -1, columns, nodes) * decay
            operators = channels.operators[entries].swapaxes(2, 3).reshape(blocks, 1, rows, -1)
            sigma[target] -= (operators @ tail.reshape(blocks, rows, -1, nodes)).swapaxes(1, 2)
