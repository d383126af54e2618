"""The commands that work on a collection without Snakemake: init, check, prepare, pack and prune.

Each imports its libraries only when it runs, so that its help is instant.
"""

import argparse
import io
import re
import shlex
from collections import Counter
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from resi.data.study_spec import PACK_SUFFIX
from resi.files import paths
from resi.files.paths import BUNDLE, CACHE, CONFIG_NAME, EXAMPLE_CONFIG, EXAMPLE_STUDIES
from resi.files.writing import write_whole
from resi.messages.errors import ConfigError, OptionError, ResiError

if TYPE_CHECKING:
    from resi.collection.config.config_file import Config


def _add_folder_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", nargs="?", default=".", help="the collection (default: here)"
    )


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--configfile", type=Path, help=f"another config than DIR/{CONFIG_NAME}")


def _as_argument(path: Path) -> str:
    """Return a path as it has to be typed in a shell, where a leading dash would start a flag."""
    text = f"./{path}" if str(path).startswith("-") else str(path)
    if paths.ON_WINDOWS:  # Its Command Prompt knows only double quotes, which no name can hold.
        return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'
    return shlex.quote(text)


def locate(folder: str, configfile: Path | None) -> tuple[Path, Path]:
    """Return a collection's folder and its config file. `folder` may name the config instead."""
    path = Path(folder).absolute()
    if path.is_file():
        return path.parent, path
    if not path.is_dir():
        raise ConfigError(
            f"There is no folder '{folder}'. "
            f"`resi init {_as_argument(Path(folder))}` starts a collection."
        )
    return path, configfile.absolute() if configfile else path / CONFIG_NAME


def _valid_config(path: Path) -> "Config":
    """Read a config file, and raise an error if it has any problem."""
    from resi.collection.config.config_file import read_config

    return read_config(path).with_formulas_checked().require_sound()


def add_init_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to start it")
    parser.add_argument(
        "--from",
        dest="source",
        metavar="FOLDER",
        type=Path,
        help="write a config for the data files in this folder, which stay where they are",
    )


def init_command(arguments: argparse.Namespace) -> int:
    """Start a collection with a config for the user's data files, or with the example."""
    folder = arguments.folder
    config = folder / EXAMPLE_CONFIG.name
    typed = _as_argument(folder)
    if config.exists():
        raise ResiError(f"{config} exists already. Choose another folder.")
    if arguments.source:
        from resi.collection.commands.first_config import first_config

        write_whole(config, first_config(arguments.source, folder))
        print(
            f"Wrote {config}. It holds guesses: read it and put in your own model. "
            f"Then: resi check {typed}"
        )
    elif any((folder / EXAMPLE_STUDIES.name).glob("*")):
        # The example's studies must never mix with the user's.
        write_whole(config, EXAMPLE_CONFIG.read_bytes())
        print(f"Wrote {config}. Put in your own models, then: resi check {typed}")
    else:
        for file in [*sorted(EXAMPLE_STUDIES.iterdir()), EXAMPLE_CONFIG]:
            write_whole(folder / file.relative_to(BUNDLE), file.read_bytes())
        print(f"Started a collection with the example studies. Next: resi run {typed}")
    return 0


def add_check_arguments(parser: argparse.ArgumentParser) -> None:
    _add_folder_argument(parser)
    add_config_argument(parser)
    parser.add_argument(
        "--details",
        nargs="*",
        metavar="STUDY",
        help="also show every warning, note, step and variable: of these studies, or of all",
    )


def check_command(arguments: argparse.Namespace) -> int:
    from resi.collection.commands.trial import Trial
    from resi.collection.config.config_file import read_config

    config = read_config(locate(arguments.folder, arguments.configfile)[1]).with_formulas_checked()
    trial = Trial(config)
    print("\n".join(trial.lines(arguments.details)))
    return 1 if trial.problems else 0


def add_prepare_arguments(parser: argparse.ArgumentParser) -> None:
    _add_folder_argument(parser)
    add_config_argument(parser)
    parser.add_argument(
        "--out", metavar="FOLDER", type=Path, required=True, help="gets MODEL/STUDY.csv"
    )


def prepare_command(arguments: argparse.Namespace) -> int:
    from resi.collection.commands.sample_files import write_samples

    folder, path = locate(arguments.folder, arguments.configfile)
    count, problems = write_samples(_valid_config(path), folder, arguments.out)
    for problem in problems:
        print(f"Not written: {problem}")
    print(f"Wrote {count:,} files to {arguments.out}. They hold participants' rows.")
    return 1 if problems else 0


def add_pack_arguments(parser: argparse.ArgumentParser) -> None:
    _add_folder_argument(parser)
    add_config_argument(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=Path,
        help=f"the pack (default: the folder's name with {PACK_SUFFIX}, in the folder)",
    )


def pack_command(arguments: argparse.Namespace) -> int:
    from resi.collection.commands.packing import pack_of
    from resi.collection.packs.disclosure import cautions, contents_list
    from resi.collection.packs.pack_format import write_pack

    folder, path = locate(arguments.folder, arguments.configfile)
    out = arguments.out or folder / f"{folder.resolve().name}{PACK_SUFFIX}"
    if out.suffix.lower() != PACK_SUFFIX:
        raise OptionError(f"A pack's name must end in {PACK_SUFFIX}, as in oslo{PACK_SUFFIX}.")
    with chdir(folder), redirect_stdout(io.StringIO()):
        pack = pack_of(_valid_config(path))
    contents = out.with_suffix(".contents.txt")
    write_whole(contents, contents_list(pack, out.name, write_pack(pack, out)))

    statuses = Counter(analysis.status for study in pack.studies for analysis in study.analyses)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    print(f"Wrote {out}. Analyses: {counts}.")
    print(f"Read {contents} before you send it: it lists what the pack holds.")
    for text in cautions(pack):
        print(f"Caution: {text}")
    if statuses["failed"]:
        print("`resi check` says why an analysis fails.")
    return 1 if statuses["failed"] else 0


def add_prune_arguments(parser: argparse.ArgumentParser) -> None:
    _add_folder_argument(parser)


def prune_command(arguments: argparse.Namespace) -> int:
    from resi.collection.planning.work_files import prune_cache
    from resi.collection.run.snakemake_state import hold_folder

    folder, _ = locate(arguments.folder, None)
    sizes = []
    if (folder / CACHE).is_dir():
        with hold_folder(folder):
            sizes = prune_cache(folder)
    print(f"Removed {len(sizes):,} stale cache files ({sum(sizes) / 2**20:.1f} MB).")
    return 0
