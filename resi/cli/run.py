"""The command `resi run`, which starts Snakemake on the workflow that ships in the package."""

import argparse
from contextlib import nullcontext, redirect_stderr
from pathlib import Path
from urllib.parse import quote

from resi.cli.collection_commands import add_config_argument, locate
from resi.files.paths import CONFIG_NAME, PROFILES, SNAKEFILE
from resi.files.writing import require_writable
from resi.messages.progress import HeldOutput

_ASKS_FOR_DETAIL = {"-n", "--dry-run", "--dryrun", "-np", "-q", "--quiet"}
_TARGETS = ("all", "tables", "html", "pdf", "docx", "simulation")
_OUTPUT_FOLDERS = ("results/", "reports/")


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "resi run [DIR] [TARGET ...] [Snakemake's options]"
    parser.epilog = (
        f"DIR is the collection (default: here). Targets: {', '.join(_TARGETS)}. Other options go "
        "to Snakemake, such as -n for a dry run or --cores 2; by default all cores are used."
    )
    add_config_argument(parser)
    parser.add_argument(
        "--profile", help="a Snakemake profile's folder, or slurm for the one that ships"
    )
    parser.add_argument(
        "--config", "-C", nargs="+", default=[], metavar="KEY=VALUE", help="override a config key"
    )
    parser.add_argument("--verbose", action="store_true", help="show Snakemake's own output")
    parser.add_argument("--directory", "-d", help=argparse.SUPPRESS)


def run_command(arguments: argparse.Namespace) -> int:
    from snakemake import cli

    from resi.collection.run.session import CONFIG_PATH_KEY

    words = list(map(_with_forward_slashes, arguments.extra))
    named = arguments.directory or _take_folder(words)
    folder, config = locate(named, arguments.configfile)
    added = ["--snakefile", str(SNAKEFILE), "--directory", str(folder)]
    # Snakemake would prefer a profile in the current folder, which could come with a collection.
    added += ["--workflow-profile", str(PROFILES / "default")]
    if profile := arguments.profile:
        # A user's profile of that name takes precedence over the one that ships.
        is_shipped = profile == "slurm" and not cli.get_profile_dir(profile)
        added += ["--profile", str(PROFILES / profile) if is_shipped else profile]
    if not arguments.profile and not any(
        word.startswith(("-c", "--cores", "-j", "--jobs")) for word in words
    ):
        added += ["--cores", "all"]
    added += ["--config", f"{CONFIG_PATH_KEY}={quote(bytes(config))}", *arguments.config]
    require_writable([folder / ".snakemake"])
    wants_detail = arguments.verbose or bool(set(words) & _ASKS_FOR_DETAIL)
    # Jobs on other machines cannot report to the progress bar, so Snakemake has to count them.
    is_elsewhere = arguments.profile or any(word.startswith(("-e", "--executor")) for word in words)
    if is_elsewhere and not wants_detail:
        added += ["--quiet", "rules", "host"]
    return _run_snakemake([*words, *added], quietly=not wants_detail and not is_elsewhere)


def _run_snakemake(words: list[str], quietly: bool) -> int:
    """Run Snakemake and return the exit code.

    With `quietly`, Snakemake's output is shown only if it was asked for or explains a fault.
    """
    from snakemake import cli

    from resi.collection.run.session import Session

    held = HeldOutput()
    code = 0
    with redirect_stderr(held) if quietly else nullcontext():
        try:
            cli.main(words)
        except SystemExit as stop:
            code = stop.code if isinstance(stop.code, int) else int(bool(stop.code))
        except KeyboardInterrupt:
            code = 130
        session = Session.opened.pop() if Session.opened else None
        if not session or not (session.explains_itself or (session.executes and not code)):
            held.terminal.write(held.getvalue())
        return max(code, session.end() if session else 0)


def _with_forward_slashes(word: str) -> str:
    """Spell an output as the rules do, if it was typed with the backslashes of Windows."""
    spelled = word.replace("\\", "/").removeprefix("./")
    return spelled if spelled.startswith(_OUTPUT_FOLDERS) else word


def _take_folder(words: list[str]) -> str:
    """Remove the collection's folder from the words of the command, and return it.

    It is the first word, unless that is a target or an option. Then it is the first word that
    names a folder with a config, or failing that the current folder.
    """
    first = words[0] if words else "-"
    is_target = first in _TARGETS or first.startswith(("-", *_OUTPUT_FOLDERS))
    for position, word in enumerate(words):
        if (position == 0 and not is_target) or (Path(word) / CONFIG_NAME).is_file():
            return words.pop(position)
    return "."
