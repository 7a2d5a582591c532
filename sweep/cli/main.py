"""The `qnsweep` command. Command modules import the heavy libraries only when they run."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

from sweep.bad_input import BadInputError

# Each has `register(commands)`, whose parsers set `handler`: arguments in, exit status out.
_COMMAND_MODULES = ("running", "stores", "reports", "files", "service")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qnsweep", description="Parameter sweeps of product-form queueing networks."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMAND_MODULES:
        if find_spec(f"sweep.cli.{name}"):
            import_module(f"sweep.cli.{name}").register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parsed = build_parser().parse_args(arguments)
    try:
        return int(parsed.handler(parsed))
    except BadInputError as error:
        print(f"qnsweep: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qnsweep: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
