"""`resi prune [DIR]`: remove the cached analyses that the last run did not use."""

import argparse

from resi.cli.folder import add_folder_argument, locate

add_arguments = add_folder_argument


def run(arguments: argparse.Namespace) -> int:
    from resi.collection.run.lock import prune

    sizes = prune(locate(arguments.folder, None)[0])
    print(f"Removed {len(sizes):,} stale cache files ({sum(sizes) / 2**20:.1f} MB).")
    return 0
