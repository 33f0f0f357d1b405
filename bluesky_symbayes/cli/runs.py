"""`symbayes runs`: list stored runs, filtered by time, metadata and result."""

import argparse
import json
import os
import shutil
import sys
from typing import Any

from ._columns import Column, fit

WIDEST = 30  # characters of a user's metadata in the table
NARROWEST = 14  # characters to which text is cut before its column is left out
NARROWEST_FINDINGS = 24  # about three kinds; with the result and the time, that fills 80 columns


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", metavar="PATH", help="the catalog (default: your data folder)")
    when = "a date or a time such as 2026-03-01 or '2026-03-01 14:00', or 36h or 7d ago"
    parser.add_argument("--since", metavar="TIME", help=when)
    parser.add_argument(
        "--until", metavar="TIME", help="the same; a date means the end of that day"
    )
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="TEST",
        help="on any column or metadata, with = != < <= > >= or ~ (contains): sample=a, "
        "'atom_number>250', findings~range. Give it again for more",
    )
    parser.add_argument("--last", type=int, metavar="N", help="only the newest N")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="every column, as CSV")
    form.add_argument("--json", action="store_true", help="every column, as one JSON object")


def run(args: argparse.Namespace) -> int:
    from ..analysis import runs_table, to_csv
    from ..analysis._filters import Filter
    from ..storage import browse_catalog

    wanted = Filter(args.since, args.until, args.where, args.last)
    table = wanted.apply(runs_table(wanted.narrow(browse_catalog(args.store))))
    if args.csv:
        print(to_csv(table), end="")
    elif args.json:
        from .._documents import plain

        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        print(json.dumps({"runs": plain(rows)}, default=lambda time: time.isoformat()))
    elif len(table):
        # A pipe or a file gets every column.
        is_narrow = sys.stdout.isatty() or "COLUMNS" in os.environ
        text, left_out = fit(_columns(table), shutil.get_terminal_size()[0] if is_narrow else None)
        print(text)
        if left_out:
            print(f"{len(left_out)} more columns: widen the window, or add --csv.", file=sys.stderr)
    else:
        print("No runs.")
    return 0


def _columns(table: Any) -> list[Column]:
    """In the order shown. By rank, no result is shown without its findings."""
    from .._documents import amount_in_words

    def text(values: Any) -> list[str]:
        return [str(value) for value in values.astype(object).where(values.notna(), "")]

    amounts = zip(table["quantity"], table["estimate"], table["error"], table["unit"], strict=True)
    results = [name and f"{name} = {amount_in_words(*amount)}" for name, *amount in amounts]
    own = [key for key in table.attrs["metadata"] if "." not in key.removeprefix("md.")]
    all_succeeded = (table["exit_status"] == "success").all()
    return [
        Column("time", text(table["time"].dt.strftime("%Y-%m-%d %H:%M")), rank=4),
        Column("scan_id", text(table["scan_id"]), rank=2, right=True),
        Column("uid", text(table["uid"].str[:8]), rank=5),
        Column("strategy", text(table["strategy"]), rank=8),
        Column("shots", text(table["shots"]), rank=7, right=True),
        Column("result", results, rank=1),
        Column("findings", text(table["findings"]), rank=0, narrowest=NARROWEST_FINDINGS),
        Column("exit_status", text(table["exit_status"]), rank=10 if all_succeeded else 3),
        *(Column(key, text(table[key]), 6, NARROWEST, WIDEST) for key in own),
        Column("note", text(table["note"]), rank=9, narrowest=NARROWEST),
    ]
