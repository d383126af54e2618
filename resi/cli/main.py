"""The `resi` command. Only the chosen command's module is imported, so that help is instant.

For a command NAME, a module has ``add_NAME_arguments(parser)`` and ``NAME_command(arguments)``,
which returns the exit code.
"""

import argparse
import errno
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from resi import __version__
from resi.files import paths
from resi.messages.errors import ResiError, suggest
from resi.tables.limits import OUT_OF_MEMORY

# The module of this package that holds each command, and its line in the help
COMMANDS = {
    "init": (
        "collection_commands",
        "start a collection: a commented config.yaml for your files, or the example",
    ),
    "check": ("collection_commands", "read the config and every study, and list every problem"),
    "run": ("run", "compute the tables and reports of a collection"),
    "prepare": ("collection_commands", "write the rows that each model uses, to look at"),
    "pack": ("collection_commands", "put a site's results in one file that holds no rows"),
    "prune": ("collection_commands", "remove the cached analyses that a collection no longer uses"),
    "anoes": ("standalone_commands", "print one analysis of effect sizes"),
    "power": ("standalone_commands", "power or sample size from a RESI"),
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if paths.ON_WINDOWS:  # Its shells leave ~ as it is.
        words = [str(Path.home()) + w[1:] if w.startswith(("~/", "~\\")) else w for w in words]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe or file gets UTF-8. A character that a terminal lacks must not be an error.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="resi", description="Robust effect sizes (RESI) for one study or many."
    )
    parser.add_argument("--version", action="version", version=f"resi {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for name, (_, summary) in COMMANDS.items()
    }
    if not words or words[0].startswith("-"):
        parser.parse_args(words or ["--help"])
    if words[0] not in COMMANDS:
        parser.error(f"there is no command '{words[0]}'. {suggest(words[0], COMMANDS)}")

    name = words[0]
    module = import_module(f"resi.cli.{COMMANDS[name][0]}")
    chosen = parsers[name]
    getattr(module, f"add_{name}_arguments")(chosen)
    arguments, extra = chosen.parse_known_args(words[1:])
    if extra and name != "run":  # `resi run` passes the words that it does not know to Snakemake.
        flag = extra[0].partition("=")[0]
        chosen.error(f"there is no option '{flag}'. {suggest(flag, chosen._option_string_actions)}")
    arguments.extra = extra
    try:
        return int(getattr(module, f"{name}_command")(arguments))
    except ResiError as error:
        print(f"resi: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print(f"resi: {OUT_OF_MEMORY}", file=sys.stderr)
        return 1
    except OSError as error:
        if _is_broken_pipe(error):  # The reader has left, as `head` does.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            print(f"resi: {error.strerror}: {error.filename or 'a file'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _is_broken_pipe(error: OSError) -> bool:
    if paths.ON_WINDOWS and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)
