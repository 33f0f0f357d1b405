"""`symbayes analyze`: a model's estimate from a lab's own file of data."""

import argparse
import json
import sys
import warnings
from pathlib import Path
from typing import Any

from ..absorption._flags import _number_or_range, add_model_arguments, model_arguments

COLUMNS = ("outcome", "detuning", "atoms", "counts", "with_atoms", "without_atoms")
READING = ("detuning", "detuning_unit", "decimal", "encoding", "sheet", "scan", "skip_missing")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    optional = {"nargs": "?", "default": argparse.SUPPRESS}
    pairs = {"type": _pair, "action": "append", "default": []}
    add: Any = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a text, SPEC, .lvm, .xlsx, .npz, .mat or HDF5 file. With no --model, it has the "
        "columns detuning,atoms,counts or detuning,with_atoms,without_atoms",
        **optional,
    )
    add("--model", metavar="MODEL.toml", help="the model; by default, atoms by absorption")
    add("--lab", metavar="LAB.toml", help="take the model and the catalog from a lab file")
    add(
        "--plot",
        metavar="PATH",
        help="draw the data and the fit: into this .png, .pdf or .svg, or into NAME-fit.png",
        **optional,
    )
    add(
        "--store",
        metavar="PATH",
        help="keep the data as a run: in this catalog, or the lab's or default one",
        **optional,
    )
    add("--json", action="store_true", help="print the result as one JSON object")

    add = parser.add_argument_group("when the data are imperfect").add_argument
    add(
        "--exclude",
        action="append",
        metavar="NUMBERS",
        help="leave out these exposures, numbered from 1, such as 3,62-65",
    )
    add(
        "--keep",
        action="append",
        default=[],
        metavar="FORMULA",
        help='leave out each exposure for which this is false, such as "37 < time < 60"',
    )
    add(
        "--fixed",
        metavar="NAME=VALUE",
        help="hold a parameter at this value, or give the setting of a control that has no column",
        **pairs,
    )
    add(
        "--bad-shots",
        help="the share of exposures that say nothing; two numbers give a range to infer it from",
        **_number_or_range("SHARE"),
    )

    add = parser.add_argument_group("the figure").add_argument
    add("--against", metavar="CONTROL", help="the control along the x axis")
    add("--joint", nargs=2, metavar="NAME", help="the two unknowns of the joint posterior")
    add("--label", metavar="NAME=TEXT", help="for a reading's or a control's axis", **pairs)

    add = parser.add_argument_group("how the file is laid out").add_argument
    for flag, value, summary in (
        (
            "--column",
            "HEADING",
            "the heading, or number from 1, of a reading's or control's column",
        ),
        ("--unit", "UNIT", "the unit of a column for which the file gives none"),
    ):
        add(flag, metavar=f"NAME={value}", help=summary, **pairs)
    for name in COLUMNS:
        flag = f"--{name.replace('_', '-')}-column"
        add(flag, metavar="HEADING", help=f"short for --column {name}=HEADING")
    add("--detuning", type=float, metavar="MHZ", help="of a file that has none")
    add("--detuning-unit", default="", metavar="UNIT", help="short for --unit detuning=UNIT")
    add("--scan", metavar="N", help="which of several scans, tables or groups; or all, joined")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--skip-missing", action="store_true", help="leave out rows with an empty cell or NaN")
    add("--decimal", choices=".,", metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add_model_arguments(parser, skip=["detuning", "bad_shots"])


def run(args: argparse.Namespace) -> int:
    if "file" not in args:
        raise ValueError("name the file to analyse, before --plot and --store")
    table, place = _model_table_and_catalog(args)
    Path(args.file).expanduser().stat()  # a wrong name is reported before anything slow is loaded
    figure = _figure_path(args)

    from .._documents import plain
    from ..files import analyze_file

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they become findings
        analysis = analyze_file(args.file, table, **_adjustments(args), **_reading(args))
    result = analysis.result()
    # With --json, people still see the findings, and programs see only the JSON.
    to = sys.stderr if args.json else sys.stdout
    for line in [f"! {finding}" for finding in analysis.findings] if args.json else [analysis]:
        print(line, file=to, flush=True)
    if "store" in args:
        from ..storage import catalog_address, open_catalog

        catalog = open_catalog(args.store or place)
        result["uid"] = analysis.store(catalog)
        print(f"Stored as run {result['uid'][:8]} in {catalog_address(catalog)}", file=to)
    if figure:
        analysis.plot(figure, against=args.against, joint=args.joint, labels=dict(args.label))
        result["figure"] = str(figure)
        print(f"The figure is in {figure}", file=to)
    if args.json:
        print(json.dumps(plain(result)))
    return 0


def _model_table_and_catalog(args: argparse.Namespace) -> tuple[dict[str, Any], Any]:
    from .. import models

    table, place = {}, None
    if args.lab:
        from ..lab import load_lab

        lab = load_lab(args.lab)
        table, place = lab.settings.model, lab.catalog
        for check in lab.nonsense():
            print(f"! In {args.lab}, {check.key}: {check.message}", file=sys.stderr)
    if args.model:
        table = models.model_table(args.model)
    flags = model_arguments(args)
    if flags and not models.names_no_model(table):
        flag = next(iter(flags)).replace("_", "-")
        raise ValueError(
            f"--{flag} is for absorption; change the model in {args.model or args.lab}"
        )
    return table | flags, place


def _figure_path(args: argparse.Namespace) -> Path | None:
    if "plot" not in args:
        return None
    from ..callbacks import check_figure_path

    return check_figure_path(args.plot or f"{Path(args.file).stem}-fit.png")


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that say how the file is laid out."""
    columns = {name: c for name in COLUMNS if (c := getattr(args, f"{name}_column")) is not None}
    columns |= dict(args.column)
    return {name: getattr(args, name) for name in READING} | {
        "columns": {name: int(c) if c.isdecimal() else c for name, c in columns.items()},
        "units": dict(args.unit),
    }


def _adjustments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that say what to leave out, to hold and to allow for."""
    conditions = [f"({text})" for text in args.keep] if len(args.keep) > 1 else args.keep
    return {
        "exclude": args.exclude,
        "keep": " and ".join(conditions) if conditions else None,
        "fixed": {name: _setting(text) for name, text in args.fixed},
        "bad_shots": args.bad_shots,
    }


def _pair(text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"takes NAME=VALUE, not {text!r}")
    return name, value


def _setting(text: str) -> float | bool | str:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)
