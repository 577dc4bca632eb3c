"""`hpcbold analyze`: the jackknife of one run, or of several independent runs together."""

import argparse
from pathlib import Path

from hpcbold._cli.outputs import check_output
from hpcbold._cli.summary import print_summary
from hpcbold._driver.report import command_report
from hpcbold.analysis._merge import merge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", type=Path, help="results or checkpoints"
    )
    parser.add_argument("-o", "--output", metavar="OUT.h5", type=Path, help="write the result")


def main(args: argparse.Namespace) -> int:
    if args.output:
        check_output(args.output, args.files, "result")
    report = command_report()
    with report.doing("the error bars"):
        result = merge(args.files, report.warn)
    print_summary(result)
    if args.output:
        result.save(args.output)
        print(f"the result is in {args.output}")
    return 0
