"""The entry point: runs a command, and turns errors into short messages and exit codes."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from csdrcore.cli.arguments import parsed
from csdrcore.errors import CsdrError, CsdrWarning

_BAD_INPUT = 2
_INTERRUPTED = 130


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"csdrcore: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(parsed(arguments))
    try:
        from csdrcore.cli import commands  # only now, so that --help answers at once

        with warnings.catch_warnings():
            warnings.simplefilter("always", CsdrWarning)
            warnings.showwarning = _show_warning
            code = commands.run(options)
        sys.stdout.flush()
        return code
    except CsdrError as error:
        print(f"csdrcore: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except MemoryError:
        print("csdrcore: error: out of memory", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("csdrcore: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has left. Without this, Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
