"""A path through the Brillouin zone, such as "G 0 0 0; X 1/2 0 0; M 0.5 0.5 0"."""

import re
from typing import NamedTuple

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.text import python_spelling
from hpcbold._types import Array

_EXAMPLE = '"G 0 0 0; X 0.5 0 0; M 0.5 0.5 0"'
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)(?:/([1-9]\d*))?")
#: No corner lies more zones away. One that does is most likely in other units.
_FARTHEST = 100


class Path(NamedTuple):
    """Distances are those of the reduced coordinates: the files do not give the lattice vectors."""

    k: Array  # (points, 3)
    distance: Array  # (points,)
    corners: Array  # their distances
    labels: list[str]


def default_path(mesh: Array) -> str:
    corners = ["G 0 0 0", "X 0.5 0 0", "M 0.5 0.5 0", "G 0 0 0", "R 0.5 0.5 0.5"]
    return "; ".join(corners if mesh[2] > 1 else corners[:-1])


def read_path(text: str, points: int) -> Path:
    """Return about so many evenly spaced points, with the corners among them."""
    parts = [part for part in re.split(r"[;\n]", text) if part.strip()]
    if len(parts) < 2:
        raise InputError(f"--path needs two corners or more, with ; between them, as in {_EXAMPLE}")
    labels, coordinates = zip(*map(_corner, parts), strict=True)
    corners = np.array(coordinates)
    ends = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    if not ends[-1]:
        raise InputError("--path has no length: all its corners are the same point")
    counts = np.ceil(points * np.diff(ends) / ends[-1]).astype(int)
    pieces = [np.linspace(a, b, n, False) for a, b, n in zip(ends, ends[1:], counts, strict=False)]
    distance = np.concatenate([*pieces, ends[-1:]])
    k = np.stack([np.interp(distance, ends, column) for column in corners.T], axis=1)
    return Path(k, distance, ends, list(labels))


def _corner(text: str) -> tuple[str, list[float]]:
    words = re.sub(r"[,()\[\]=:]", " ", text).split()
    numbers = [_NUMBER.fullmatch(python_spelling(word)) for word in words]
    label = words[0] if words and not numbers[0] else ""
    found = [float(x[1]) / float(x[2] or 1) if x else np.inf for x in numbers[bool(label) :]]
    if len(found) not in (2, 3) or max(map(abs, found)) > _FARTHEST:
        raise InputError(
            f"--path has the corner {text.strip()[:60]!r}, but each needs a label and three "
            f"coordinates, in units of the reciprocal lattice vectors, as in {_EXAMPLE}"
        )
    return "Γ" if label.lower() in ("g", "gamma", "\\gamma") else label, [*found, 0.0][:3]
