"""Bins as named arrays.

A *bin* is what chains have summed over some steps. It is one row of floats, so that ranks and runs
simply add, and its *schema* says which named array stands where. Every file stores the schema
beside its bins. So a new array needs no new file format, and older bins merely lack it.
"""

import json
from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np

from hpcbold._statistics.ledger import most_bins
from hpcbold._types import Array

#: Views of the arrays in some bins, whose own axes come first.
Sums = dict[str, Array]


class Shape(NamedTuple):
    """Of one array in one bin. The default is a real number."""

    axes: tuple[int, ...] = ()
    is_complex: bool = False
    is_bulky: bool = False  # whether it is worth keeping fewer bins for

    @property
    def width(self) -> int:
        return prod(self.axes) * (1 + self.is_complex)


class Schema:
    """The arrays of a bin. Column 0 is "steps", and the other real numbers follow it."""

    def __init__(self, shapes: Mapping[str, Shape]) -> None:
        ordered = sorted(shapes.items(), key=lambda item: item[1] != Shape())
        self.shapes = {"steps": Shape()} | dict(ordered)
        ends = np.cumsum([shape.width for shape in self.shapes.values()]).tolist()
        self.columns = dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=False))
        self.width: int = ends[-1]

    @property
    def most_bins(self) -> int:
        """How many bins of this schema a run keeps."""
        return most_bins(self.width, is_bulky=any(x.is_bulky for x in self.shapes.values()))

    def split(self, bins: Array) -> Sums:
        """Return views into an array (..., width) whose last axis is contiguous."""
        return {
            name: bins[..., self.columns[name]]
            .view(complex if shape.is_complex else float)
            .reshape((*bins.shape[:-1], *shape.axes))
            for name, shape in self.shapes.items()
        }

    def numbers(self, row: Array) -> Any:
        """Return a view of a bin's real numbers as one record, which compiled code can add to."""
        fields = [(name, float) for name, shape in self.shapes.items() if shape == Shape()]
        return row[: len(fields)].view(fields)[0]

    def adopt(self, bins: Array, source: "Schema") -> Array:
        """Return the bins of another schema in this one. The arrays that they lack are zero."""
        if list(source.shapes.items()) == list(self.shapes.items()):
            return bins
        adopted = np.zeros((*bins.shape[:-1], self.width))
        for name in self.shared_with(source).shapes:
            adopted[..., self.columns[name]] = bins[..., source.columns[name]]
        return adopted

    def shared_with(self, other: "Schema") -> "Schema":
        return Schema(
            {k: shape for k, shape in self.shapes.items() if other.shapes.get(k) == shape}
        )

    def to_text(self) -> str:
        """Return JSON: the first column, the shape and the kind of number of each array."""
        return json.dumps(
            {
                name: {"start": self.columns[name].start, "shape": axes, "complex": is_complex}
                | ({"bulky": True} if is_bulky else {})
                for name, (axes, is_complex, is_bulky) in self.shapes.items()
            }
        )

    @classmethod
    def from_text(cls, text: str) -> "Schema":
        entries = json.loads(text).items()
        return cls(
            {
                name: Shape(tuple(one["shape"]), one["complex"], "bulky" in one)
                for name, one in entries
            }
        )
