"""The moves of the bold chain, and how often each is tried."""

from typing import NamedTuple

from hpcbold._methods.bold.kernels import walk


class Move(NamedTuple):
    """A move and its reverse must be equally frequent. The frequencies come from benchmarks."""

    edits: tuple[int, ...]  # one or two, made in turn and accepted together
    when_bold: int
    when_bare: int


#: By the names that results report.
MOVES = {
    "insert": Move((walk.INSERT,), 10, 20),
    "remove": Move((walk.REMOVE,), 10, 20),
    "insert_two": Move((walk.INSERT, walk.INSERT), 1, 2),
    "remove_two": Move((walk.REMOVE, walk.REMOVE), 1, 2),
    "replace": Move((walk.REMOVE, walk.INSERT), 2, 0),
    "toggle_worm": Move((walk.TOGGLE,), 20, 8),
    "reconnect": Move((walk.RECONNECT,), 4, 4),
    "move": Move((walk.MOVE,), 4, 8),
    "slide": Move((walk.SLIDE,), 2, 2),
    "stretch": Move((walk.STRETCH,), 12, 6),
    "rotate": Move((walk.ROTATE,), 1, 1),
    "change_start": Move((walk.START,), 2, 1),
    "exchange_flavors": Move((walk.MAP,), 1, 1),
}
#: The companion's worms are reconnected by `companion_worms.move_worm`, which also moves them.
COMPANION_MOVES = MOVES | {
    "toggle_worm": Move((walk.TOGGLE,), 10, 12),
    "reconnect": Move((walk.RECONNECT,), 4, 10),
    "stretch": Move((walk.STRETCH,), 6, 3),
}
