"""Flags that `study` and `forecast` share: how much to simulate, and where."""

import argparse
from typing import Any


def add_work_arguments(parser: argparse.ArgumentParser, repeats: int) -> None:
    parser.add_argument(
        "--shots", type=int, default=30, metavar="K", help="shots in a run (default: %(default)s)"
    )
    parser.add_argument(
        "--repeats",
        type=int,
        default=repeats,
        metavar="M",
        help="runs of each strategy (default: %(default)s)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to work through")
    parser.add_argument("--json", action="store_true", help="print one JSON object and no more")


def work_options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "shots": args.shots,
        "repeats": args.repeats,
        "seed": args.seed or 0,
        "workers": args.workers,
        "executor": args.scheduler,
        "progress": True,
    }
