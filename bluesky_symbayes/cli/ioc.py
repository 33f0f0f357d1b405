"""`symbayes ioc`: serve the simulated apparatus until Ctrl-C."""

import argparse
import contextlib

from .. import sim


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--prefix", default="SIM:", help="of every PV (default: %(default)s)")
    parser.add_argument("--port", type=int, default=0, help="on 127.0.0.1 (default: a free one)")
    parser.add_argument("--realtime", action="store_true", help="6 s to load, 50 ms to settle")
    parser.add_argument("--load-time", type=float, metavar="S", help="seconds to load a cloud")
    parser.add_argument("--settle-time", type=float, metavar="S", help="seconds to settle the VCO")
    parser.add_argument("--log", metavar="FILE", help="add each exposure to FILE as a JSON line")
    sim.add_apparatus_arguments(parser)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "faults, armed by writing their size to PREFIX + FAULT:NAME:\n" + "\n".join(
        f"  {name.upper():20}{fault.summary} ({fault.unit})" for name, fault in sim.FAULTS.items()
    )


def run(args: argparse.Namespace) -> int:
    options = sim.apparatus_options(args)
    with sim.hold_port(args.port) as holder:
        port = holder.getsockname()[1]

    def announce() -> None:
        client = [f"{k}={v}" for k, v in sim.environment([port]).items() if "_CA_" in k]
        print(f"Simulating {args.atoms:g} atoms as {args.prefix}*, until Ctrl-C. To reach it:")
        print("  export", *client, flush=True)

    with contextlib.suppress(KeyboardInterrupt):
        sim.serve(
            options,
            prefix=args.prefix,
            port=port,
            realtime=args.realtime,
            load_time=args.load_time,
            settle_time=args.settle_time,
            log=args.log,
            on_ready=announce,
        )
    return 0
