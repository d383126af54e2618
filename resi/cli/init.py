"""`resi init DIR`: start a collection from a user's files, or from the example."""

import argparse
from pathlib import Path

from resi.cli.folder import as_argument
from resi.files.paths import BUNDLE, EXAMPLE_CONFIG, EXAMPLE_STUDIES
from resi.files.writing import write_whole
from resi.messages.errors import ResiError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to start it")
    parser.add_argument(
        "--from",
        dest="source",
        metavar="FOLDER",
        type=Path,
        help="write a config for the data files in this folder, which stay where they are",
    )


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.folder
    if (folder / EXAMPLE_CONFIG.name).exists():
        raise ResiError(f"{folder / EXAMPLE_CONFIG.name} exists already. Choose another folder.")
    if arguments.source:
        from resi.collection.commands.first_config import first_config

        write_whole(folder / EXAMPLE_CONFIG.name, first_config(arguments.source, folder))
        print(
            f"Wrote {folder / EXAMPLE_CONFIG.name}. It holds guesses: read it and put in your own "
            f"model. Then: resi check {as_argument(folder)}"
        )
        return 0
    # The example's studies must never mix with someone's own.
    has_studies = any((folder / EXAMPLE_STUDIES.name).glob("*"))
    for file in [*([] if has_studies else sorted(EXAMPLE_STUDIES.iterdir())), EXAMPLE_CONFIG]:
        write_whole(folder / file.relative_to(BUNDLE), file.read_bytes())
    if has_studies:
        print(
            f"Wrote {folder / EXAMPLE_CONFIG.name}. Put in your own models, then: "
            f"resi check {as_argument(folder)}"
        )
    else:
        print(
            f"Started a collection with the example studies. Next: resi run {as_argument(folder)}"
        )
    return 0
