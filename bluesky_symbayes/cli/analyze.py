"""`symbayes analyze`: the atom number from a lab's own file of counts."""

import argparse
import json
import warnings
from typing import Any

from ._model_flags import add_model_arguments, model_arguments

COLUMNS = ("detuning", "atoms", "counts", "with_atoms", "without_atoms")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default=argparse.SUPPRESS,
        metavar="FILE",
        help="a text table or .xlsx, with the columns detuning,atoms,counts "
        "or detuning,with_atoms,without_atoms",
    )
    parser.add_argument("--lab", metavar="LAB.toml", help="take the model from a lab file")
    parser.add_argument(
        "--store",
        nargs="?",
        default=argparse.SUPPRESS,
        metavar="PATH",
        help="keep the data as a run: in this catalog, or the lab's or default one",
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    layout = parser.add_argument_group("how the file is laid out")
    for name in COLUMNS:
        layout.add_argument(
            f"--{name.replace('_', '-')}-column",
            type=lambda text: int(text) if text.isdecimal() else text,
            metavar="NAME",
            help=f"the heading, or the number from 1, of the column that holds {name}",
        )
    layout.add_argument("--detuning", type=float, metavar="MHZ", help="of a file that has none")
    layout.add_argument(
        "--detuning-unit", default="", metavar="UNIT", help="if the header has none"
    )
    layout.add_argument("--decimal", choices=".,", metavar="MARK", help="a point or a comma")
    layout.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    layout.add_argument("--sheet", metavar="NAME", help="of a workbook")
    add_model_arguments(parser, skip=["detuning"])


def run(args: argparse.Namespace) -> int:
    from .._documents import plain
    from ..analysis.files import analyze_file

    if "file" not in args:
        raise ValueError("name the file to analyse")
    arguments: dict[str, Any] = {}
    place = None
    if args.lab:
        from ..lab import load_lab

        lab = load_lab(args.lab)
        arguments, place = lab.settings.model, lab.catalog
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they become findings
        analysis = analyze_file(
            args.file,
            arguments | model_arguments(args),
            columns={n: c for n in COLUMNS if (c := getattr(args, f"{n}_column")) is not None},
            **{
                k: getattr(args, k)
                for k in ("detuning", "detuning_unit", "decimal", "encoding", "sheet")
            },
        )
    result = analysis.result()
    if not args.json:
        print(analysis, flush=True)
    if "store" in args:
        from ..storage import catalog_address, open_catalog

        catalog = open_catalog(args.store or place)
        result["uid"] = analysis.store(catalog)
        if not args.json:
            print(f"Stored as run {result['uid'][:8]} in {catalog_address(catalog)}")
    if args.json:
        print(json.dumps(plain(result)))
    return 0
