"""Draw the results of Gull, Reichman and Millis, Phys. Rev. B 82, 075109 (2010), into docs/."""

import argparse
import importlib
import sys

from hpcbold import Stopped

PARTS = ("orders", "sign", "green", "spectra", "edge", "real_axis", "kondo")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m analysis.paper", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or PARTS
    for part in set(parts) - set(PARTS):
        parser.error(f"there is no part {part}: choose from {', '.join(PARTS)}")
    try:
        for part in parts:
            importlib.import_module(f"analysis.paper.{part}").main()
    except Stopped as stop:
        print(stop, file=sys.stderr)
        return 75
    return 0


sys.exit(main())
