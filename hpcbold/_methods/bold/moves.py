"""The moves of both chains, by the names that results report, and how often each is tried."""

#: In the order of `_kernels.segments.walk`. The last three are made at fixed intervals.
SEGMENT_MOVES = {
    "insert": 20,
    "insert_worm": 1,
    "remove": 20,
    "remove_worm": 1,
    "shift": 8,
    "shift_worm": 3,
    "attach_or_detach_line": 4,
    "hop_worm": 3,
    "exchange_flavors": 0,
    "change_temperature": 0,
    "round_trip": 0,
}

#: For each move: its edits, as `_kernels.lines.walk` names them, and its frequency in a bold and
#: in the bare expansion. A move and its reverse are equally frequent.
LINE_MOVES = {
    "insert": (("INSERT",), 10, 20),
    "remove": (("REMOVE",), 10, 20),
    "insert_two": (("INSERT", "INSERT"), 1, 2),
    "remove_two": (("REMOVE", "REMOVE"), 1, 2),
    "replace": (("REMOVE", "INSERT"), 2, 0),
    "toggle_worm": (("TOGGLE",), 20, 8),
    "reconnect": (("RECONNECT",), 4, 4),
    "move": (("MOVE",), 4, 8),
    "slide": (("SLIDE",), 2, 2),
    "stretch": (("STRETCH",), 12, 6),
    "rotate": (("ROTATE",), 1, 1),
    "change_start": (("START",), 2, 1),
    "exchange_flavors": (("MAP",), 1, 1),
    "change_temperature": ((), 0, 0),
    "round_trip": ((), 0, 0),
}
