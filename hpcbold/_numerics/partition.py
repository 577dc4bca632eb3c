"""Classes of equivalent items."""

import numpy as np

from hpcbold._types import Array


def join(labels: Array, first: Array, second: Array) -> Array:
    """Merge the class of each item in `first` with that of its partner, and number them from 0."""
    while np.any(labels[first] != labels[second]):
        lowest = np.arange(labels.max() + 1)
        np.minimum.at(lowest, labels[first], labels[second])
        np.minimum.at(lowest, labels[second], labels[first])
        labels = lowest[lowest][labels]
    return np.unique(labels, return_inverse=True)[1]


def join_where_equal(labels: Array, items: Array, keys: Array) -> Array:
    """Merge the classes of all items that have the same key."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return join(labels, items, items[first[which]])


def members(labels: Array) -> list[Array]:
    """Return the items of each class. A negative label is in none."""
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def labels_of(values: Array, tolerance: float) -> Array:
    """Number real values in ascending order, with one number for those that are this close."""
    order, labels = np.argsort(values), np.zeros(len(values), int)
    labels[order[1:]] = np.cumsum(np.diff(values[order]) > tolerance)
    return labels
