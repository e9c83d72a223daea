"""The `pacdm` command: arguments in, files and messages out."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jax

from . import assemble, demo, info, modes, track, view
from .messages import say

_COMMANDS = (demo, info, assemble, modes, track, view)
_BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 if all went well, 1 if some samples failed, and 2 if the input was refused."""
    options = _parsed(sys.argv[1:] if arguments is None else arguments)
    _configure_process()
    # As an exception, termination lets unfinished output be removed.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        code = options.run(options)
        sys.stdout.flush()  # so that a closed pipe shows here
        return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would flush it
        return 128 + 13
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (ValueError, OSError, ImportError) as error:
        say(error)
        return _BAD_INPUT
    finally:
        signal.signal(signal.SIGTERM, before)


def _parsed(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="pacdm",
        description="Kinematics of mechanisms with closed loops.",
        epilog="Exit codes: 0, all solved; 1, some samples failed; 2, the input was refused.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=version("pacdm-jax"))
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for command in _COMMANDS:
        name, summary = command.__name__.rpartition(".")[2], str(command.__doc__)
        subparser = commands.add_parser(
            name, help=summary.splitlines()[0], description=summary, allow_abbrev=False
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    if arguments and arguments[0] in commands.choices:
        # Only so may an option stand before a positional that can be left out.
        return commands.choices[arguments[0]].parse_intermixed_args(arguments[1:])
    return parser.parse_args(arguments)


def _configure_process() -> None:
    gc.freeze()  # searching the imports for garbage, now and at exit, would take half a second
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a letter of some name
        sys.stdout.reconfigure(errors="backslashreplace")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pacdm-jax"
        cache.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return  # without a cache it is only slower
    if os.access(cache, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(cache))
