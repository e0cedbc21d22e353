"""The `nixtla-e2etd` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="nixtla-e2etd", description="Coherent probabilistic forecasts."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="forecast, score and plot real grocery sales")
    demo.add_argument("--out", type=Path, default=Path("demo.png"), help="the figure to write")
    args = parser.parse_args(argv)
    from .demo import run_demo

    try:
        run_demo(args.out)
    except (ModuleNotFoundError, OSError) as error:
        print(f"nixtla-e2etd: {error}", file=sys.stderr)
        return 2
    return 0
