"""`resi pack [DIR] --out FILE`: a site's results in one file that holds no rows."""

import argparse
import io
from collections import Counter
from contextlib import chdir, redirect_stdout
from pathlib import Path

from resi.cli.folder import add_config_argument, add_folder_argument, locate, sound_config
from resi.data.study_spec import PACK_SUFFIX
from resi.files.writing import write_whole
from resi.messages.errors import OptionError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    add_config_argument(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=Path,
        help=f"the pack (default: the folder's name with {PACK_SUFFIX}, in the folder)",
    )


def run(arguments: argparse.Namespace) -> int:
    from resi.collection.commands.packing import pack_of
    from resi.collection.packs.contents_list import cautions, contents_list
    from resi.collection.packs.pack_format import write_pack

    folder, path = locate(arguments.folder, arguments.configfile)
    out = arguments.out or folder / f"{folder.resolve().name}{PACK_SUFFIX}"
    if out.suffix.lower() != PACK_SUFFIX:
        raise OptionError(f"A pack's name must end in {PACK_SUFFIX}, as in oslo{PACK_SUFFIX}.")
    with chdir(folder), redirect_stdout(io.StringIO()):
        pack = pack_of(sound_config(path))
    contents = out.with_suffix(".contents.txt")
    write_whole(contents, contents_list(pack, out.name, write_pack(pack, out)))

    fates = Counter(each.status for study in pack.studies for each in study.analyses)
    print(f"Wrote {out}. Analyses: {', '.join(f'{n:,} {fate}' for fate, n in fates.items())}.")
    print(f"Read {contents} before you send it: it lists what the pack holds.")
    for text in cautions(pack):
        print(f"Caution: {text}")
    if fates["failed"]:
        print("`resi check` says why an analysis fails.")
    return 1 if fates["failed"] else 0
