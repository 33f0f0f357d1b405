"""`symbayes study`: compare the strategies over many simulated runs."""

import argparse
from pathlib import Path
from typing import Any

from ..absorption._flags import add_model_arguments, cold_atom_study
from ..sim import add_apparatus_arguments
from . import _simulation_flags as flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategy",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="resonant, detuned, resonant-bayes, a-priori, adaptive, adaptive-split or "
        "greatest-gain (default: all that suit the model)",
    )
    flags.add_work_arguments(parser, repeats=1000)
    parser.add_argument(
        "--precision", type=float, metavar="P", help="stop each run at this relative error"
    )
    parser.add_argument(
        "--budget", type=float, metavar="C", help="stop each run once its --cost adds up to this"
    )
    parser.add_argument("--findings", action="store_true", help="count the runs with findings")
    parser.add_argument(
        "--output", type=Path, metavar="FOLDER", help="write CSV, JSON and the figures there"
    )
    flags.add_subject_arguments(parser)
    add_apparatus_arguments(parser)
    add_model_arguments(parser, prefix="model-")
    parser.epilog = (
        "Unless told otherwise, the model knows the apparatus's dark count, linewidth, atoms per "
        "depth, saturation, monitor and read noise, and none of its imperfections. Its ranges are "
        "wide: an optical depth of 0 to 10 and 5 to 60 photons, or more where the apparatus needs "
        "it. With --model, the outcomes come from the model itself; with no --truth, each run then "
        "draws its own from the prior."
    )


def run(args: argparse.Namespace) -> int:
    simulated, described = (_own_model if args.model else cold_atom_study)(args)
    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)  # fail now, not after the work

    from ..analysis import study

    result = study(
        **simulated,
        strategies=args.strategy,
        precision=args.precision,
        cost=args.cost,
        budget=args.budget,
        findings=args.findings,
        **flags.work_options(args),
    )
    if args.json:
        print(result.to_json())
    else:
        print(
            f"{args.repeats:,} simulated runs of {'up to ' * bool(args.precision or args.budget)}"
            f"{args.shots} shots with {described}\n\n{result}\n\n"
            "± is the sampling error. Shots to match: those needed for the final squared error of "
            f"{result.baseline}.\nUndefined runs miss every interval, and are left out of the "
            "other figures.\nNumerical findings: runs whose posterior the engine cannot vouch for."
        )
    if args.output:
        result.save(args.output)
    return 0


def _own_model(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """What `study` is to simulate, and a few words on it."""
    flags.check_model_file(args)
    model = flags.own_model(args)
    if not args.truth:
        return {"model": model}, "truths drawn from the prior"
    truth = flags.chosen_truth(args, model)
    return {"model": model, "truth": truth}, flags.in_words(truth)
