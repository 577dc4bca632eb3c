"""Block-diagonal operators that are packed as vectors: block after block, each by rows."""

from collections.abc import Iterator

import numpy as np

from hpcbold._types import Array


def blocks_by_size(dims: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the blocks of each dimension d, and where their entries (blocks, d, d) stand."""
    offsets = np.cumsum(dims**2) - dims**2
    for dim in np.unique(dims).tolist():
        blocks = np.flatnonzero(dims == dim)
        yield blocks, offsets[blocks, None, None] + np.arange(dim * dim).reshape(dim, dim)


def transformed(packed: Array, unitary: Array, dims: Array) -> Array:
    """Return V A V† for packed operators A (..., entries) and one packed V."""
    result = packed.astype(np.result_type(packed, unitary))
    for _, entries in blocks_by_size(dims):
        if entries.shape[1] > 1:
            vectors = unitary[entries]
            result[..., entries] = vectors @ packed[..., entries] @ vectors.conj().swapaxes(1, 2)
    return result
