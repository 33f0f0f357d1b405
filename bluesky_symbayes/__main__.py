"""`python -m bluesky_symbayes` is the `symbayes` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
