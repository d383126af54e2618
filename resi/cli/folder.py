"""The arguments that name a collection."""

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from resi.files.paths import CONFIG_NAME
from resi.messages.errors import ConfigError

if TYPE_CHECKING:
    from resi.collection.config.config_file import Config


def add_folder_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", nargs="?", default=".", help="the collection (default: here)"
    )


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--configfile", type=Path, help=f"another config than DIR/{CONFIG_NAME}")


def as_argument(path: Path) -> str:
    """A path as it has to be typed in a shell."""
    text = str(path)
    return shlex.quote("./" * text.startswith("-") + text)


def locate(folder: str, configfile: Path | None) -> tuple[Path, Path]:
    """The folder for the outputs, and the config. A config file may stand in for its folder."""
    path = Path(folder).absolute()
    if path.is_file():
        return path.parent, path
    if not path.is_dir():
        raise ConfigError(
            f"There is no folder '{folder}'. "
            f"`resi init {as_argument(Path(folder))}` starts a collection."
        )
    return path, configfile.absolute() if configfile else path / CONFIG_NAME


def sound_config(path: Path) -> "Config":
    from resi.collection.config.config_file import read_config

    return read_config(path).with_formulas_checked().require_sound()
