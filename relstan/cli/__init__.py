"""The command line. Results go to standard output; progress and warnings to standard error."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from relstan.basics.errors import RelstanError, RelstanWarning
from relstan.cli.arguments import build_parser
from relstan.output.display import PLAIN_SIGNS

_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a narrow code page must not lose the result
            stream.reconfigure(errors=PLAIN_SIGNS)
    parsed = build_parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", RelstanWarning)
        warnings.showwarning = _show_warning
        try:
            status = parsed.command(parsed) or 0
            sys.stdout.flush()
        except RelstanError as error:
            print(f"error: {error}", file=sys.stderr)
            return _BAD_INPUT
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:
            _flush_or_drop_output()
            return _PIPE_CLOSED
        except OSError as error:
            _flush_or_drop_output()
            said = f"Cannot use {error.filename}" if error.filename else "Cannot write the output"
            with contextlib.suppress(OSError):
                reason = error.strerror or error
                print(f"error: {said}: {reason}. Check that the disk has room.", file=sys.stderr)
            return _BAD_INPUT
    return status


def _flush_or_drop_output() -> None:
    """Keep Python from failing on the same output again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
