"""`symbayes serve`: campaigns over HTTP, and a page to watch them on, until Ctrl-C."""

import argparse
from contextlib import suppress

from ..server._limits import Limits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="to listen on (default: %(default)s)")
    parser.add_argument(
        "--port", type=int, default=8765, help="0 takes a free one (default: %(default)s)"
    )
    parser.add_argument("--store", metavar="PATH", help="the catalog (default: your data folder)")
    parser.add_argument(
        "--allow-remote", action="store_true", help="let --host be an address beyond loopback"
    )
    parser.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="a name by which clients or a proxy reach this machine. Give it again for more",
    )
    parser.add_argument(
        "--max-campaigns",
        type=int,
        default=Limits.campaigns,
        metavar="N",
        help="that are open at once (default: %(default)s)",
    )
    parser.add_argument(
        "--max-seconds",
        type=float,
        default=Limits.seconds,
        metavar="S",
        help="of work on one call (default: %(default)g)",
    )
    parser.epilog = "The token is SYMBAYES_TOKEN, or else is made and printed at the start."


def run(args: argparse.Namespace) -> int:
    from ..server._listening import serve

    if args.max_campaigns < 1 or not 0 < args.max_seconds <= 86_400:
        raise ValueError("--max-campaigns is 1 or more, and --max-seconds is above 0, up to a day")
    limits = Limits(args.max_campaigns, args.max_seconds)
    with suppress(KeyboardInterrupt):
        serve(args.host, args.port, args.store, limits, args.allow_remote, args.allow_host)
    return 0
