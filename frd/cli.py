"""The ``frd`` command."""

import argparse
import sys
from pathlib import Path


def main() -> int:
    """Run the command; bad input gives the exit status 2."""
    parser = argparse.ArgumentParser(prog="frd")
    run = parser.add_subparsers(required=True).add_parser("reproduce")
    run.add_argument("folder", type=Path)
    run.add_argument("notebooks", nargs="*")
    run.add_argument("-p", nargs=2, action="append", default=[])
    args = parser.parse_args()
    try:
        from .reproduce import reproduce

        for path in reproduce(args.folder, args.notebooks, args.p):
            print(path)
    except (ValueError, ModuleNotFoundError) as error:
        print(f"frd: error: {error}", file=sys.stderr)
        return 2
    return 0
