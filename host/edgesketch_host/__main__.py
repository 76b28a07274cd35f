"""`python -m edgesketch_host` is the `edgesketch` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
