"""What a job may say about a file that holds Δ."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar


@dataclass(frozen=True)
class FileBath:
    """Δ from a file. Whatever is None is detected."""

    kind: ClassVar[str] = "file"
    path: Path
    format: str | None = None
    axis: str | None = None
    dataset: str | None = None
    flavors: tuple[int, ...] | None = None
    elements: tuple[tuple[str, ...], ...] | None = None
