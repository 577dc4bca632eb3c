"""What is to be measured besides G and the density matrix."""

from typing import NamedTuple


class Request(NamedTuple):
    chi: bool = False
    #: The flavors (a, b, c, d) of G2, and its numbers of frequencies ω ≥ 0 and ν > 0.
    components: tuple[tuple[int, ...], ...] = ()
    n_bosonic: int = 0
    n_fermionic: int = 0

    @property
    def is_empty(self) -> bool:
        return not (self.chi or self.components)

    @property
    def g2_shape(self) -> tuple[int, int, int, int]:
        return len(self.components), self.n_bosonic, 2 * self.n_fermionic, 2 * self.n_fermionic


NOTHING_MORE = Request()
