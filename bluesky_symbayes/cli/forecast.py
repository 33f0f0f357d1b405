"""`symbayes forecast`: how many shots adapting would save."""

import argparse
from pathlib import Path

from ..absorption._flags import add_model_arguments, built_in_model
from . import _simulation_flags as flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategy",
        choices=["adaptive", "adaptive-split", "greatest-gain"],
        help="to forecast (default: adaptive where it suits the model)",
    )
    parser.add_argument(
        "--against",
        type=_what_is_done_now,
        metavar="MHZ|NAME|CONTROL=VALUE,...",
        help="what you do now: a fixed detuning, a Bayesian strategy, or one setting "
        "(default: the better of the best fixed schedule and an even scan)",
    )
    parser.add_argument("--quick", action="store_true", help="only the check by Fisher information")
    flags.add_work_arguments(parser, repeats=400)
    parser.add_argument("--seed", type=int, metavar="S", help="of the simulated runs (default: 0)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save the loss against shots")
    flags.add_subject_arguments(parser)
    add_model_arguments(parser)
    parser.epilog = "With no --truth, each simulated run draws its own from the prior."


def _what_is_done_now(text: str) -> float | str | dict[str, float | str]:
    if "=" not in text:
        return _number_or_word(text)
    pairs = (pair.partition("=") for pair in text.split(","))
    return {name.strip(): _number_or_word(value.strip()) for name, _, value in pairs}


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def run(args: argparse.Namespace) -> int:
    if args.quick and args.plot:
        raise ValueError("--quick simulates nothing, so there is nothing for --plot to draw")
    if args.quick and args.truth:
        raise ValueError("--quick simulates nothing, so it has no use for --truth")
    if args.plot and not args.plot.parent.is_dir():
        raise ValueError(f"there is no folder {args.plot.parent} for the plot")
    if args.model:
        flags.check_model_file(args)

    from ..analysis import forecast
    from ..strategies import fixed_detuning

    model = flags.own_model(args) if args.model else built_in_model(args, {})
    against = fixed_detuning(args.against) if isinstance(args.against, float) else args.against
    options = flags.work_options(args)
    if args.quick:
        options["repeats"] = 0
    result = forecast(
        model,
        strategy=args.strategy,
        against=against,
        truth=flags.chosen_truth(args, model) if args.truth else None,
        cost=args.cost,
        **options,
    )
    print(result.to_json() if args.json else result)
    if args.plot:
        result.plot().savefig(args.plot)
    return 0
