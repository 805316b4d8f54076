"""The entry point of `rins`."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from rins_ros.cli.arguments import build_parser
from rins_ros.errors import RinsError
from rins_ros.extras import advice


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
    try:
        return import_module(f"rins_ros.cli.{arguments.command}").run(arguments) or 0
    except RinsError as error:
        print(f"rins: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        if not (text := advice(error)):
            raise
        print(f"rins {arguments.command}: {text}.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
