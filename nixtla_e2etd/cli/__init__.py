"""The `nixtla-e2etd` command."""

import os
import sys
from collections.abc import Sequence

from ..core.errors import is_bad_input
from .arguments import build_parser
from .messages import describe, plain_warnings, say

_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        is_word = hasattr(args, "by") and not unknown[0].startswith("-")
        hint = ". Join a level's columns with commas, as in --by store,item" if is_word else ""
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    try:
        from .commands import COMMANDS  # slow, and not needed for --help

        with plain_warnings():
            COMMANDS[args.command](args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        if not (
            is_bad_input(error) or isinstance(error, OSError | ModuleNotFoundError | MemoryError)
        ):
            raise
        say("error", describe(error))
        return _BAD_INPUT
    return 0
