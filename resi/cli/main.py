"""The `resi` command. Only the chosen command's module is imported, so that help is instant.

A command is a module of this package with ``add_arguments(parser)`` and ``run(arguments) -> int``.
One that sets ``PASSES_ON = True`` gets the arguments it does not know as ``arguments.extra``.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from resi import __version__
from resi.messages.errors import ResiError, suggest
from resi.tables.limits import OUT_OF_MEMORY

COMMANDS = {
    "init": "start a collection: a commented config.yaml for your files, or the example",
    "check": "read the config and every study, and list every problem",
    "run": "compute the tables and reports of a collection",
    "prepare": "write the rows that each model uses, to look at",
    "pack": "put a site's results in one file that holds no rows",
    "prune": "remove the cached analyses that a collection no longer uses",
    "anoes": "print one analysis of effect sizes",
    "power": "power or sample size from a RESI",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe or file gets UTF-8; a terminal that lacks a character must not stop the command.
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    parser = argparse.ArgumentParser(
        prog="resi", description="Robust effect sizes (RESI) for one study or many."
    )
    parser.add_argument("--version", action="version", version=f"resi {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for name, summary in COMMANDS.items()
    }
    if not words or words[0].startswith("-"):
        parser.parse_args(words or ["--help"])
    if words[0] not in COMMANDS:
        parser.error(f"there is no command '{words[0]}'. {suggest(words[0], COMMANDS)}")

    command, chosen = import_module(f"resi.cli.{words[0]}"), parsers[words[0]]
    command.add_arguments(chosen)
    arguments, extra = chosen.parse_known_args(words[1:])
    if extra and not getattr(command, "PASSES_ON", False):
        flag = extra[0].partition("=")[0]
        chosen.error(f"there is no option '{flag}'. {suggest(flag, chosen._option_string_actions)}")
    arguments.extra = extra
    try:
        return int(command.run(arguments))
    except ResiError as error:
        print(f"resi: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print(f"resi: {OUT_OF_MEMORY}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"resi: {error.strerror}: {error.filename or 'a file'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
