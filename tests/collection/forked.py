"""`resi run DIR` and its first worker, forked from a process that has done their imports.

Imports are nine tenths of a small run. The tests of faults and of installing start real processes.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from resi.cli.main import main
from resi.collection.run.worker_process import serve
from resi.collection.run.workers import Workers

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(
    [
        "snakemake.cli",
        "formulaic",
        "resi.collection.run.session",
        "resi.collection.commands.trial",
        "resi.report.output.report_files",
        "resi.report.drawing.image_files",
        "resi.report.output.spreadsheet",
        "resi.meta.meta_tables",
        "matplotlib.backends.backend_agg",
    ]
)


def forked_resi(words):
    """Run the `resi` command with these words, and return its exit code and all that it printed."""
    with tempfile.NamedTemporaryFile() as output:
        process = _SERVER.Process(target=_command, args=(words, output.name))
        process.start()
        process.join(300)
        process.kill()
        process.join()
        return process.exitcode, Path(output.name).read_text()


def _command(words, output):
    file = os.open(output, os.O_WRONLY | os.O_APPEND)
    os.dup2(file, 1)
    os.dup2(file, 2)
    worker = _Worker(folder=words[1])
    start = Workers.__init__

    def start_warm(workers):
        start(workers)
        workers._idle.append(worker)

    Workers.__init__ = start_warm
    sys.exit(main(words))


class _Worker:
    """A forked worker, with as much of Popen's interface as `Workers` uses while all goes well."""

    def __init__(self, folder):
        (their_input, requests), (answers, their_output) = os.pipe(), os.pipe()
        if not os.fork():
            os.close(requests)
            os.dup2(their_output, 1)
            sys.stdin = os.fdopen(their_input)
            os.chdir(folder)
            serve()
        os.close(their_output)
        self.stdin, self.stdout = os.fdopen(requests, "w"), os.fdopen(answers)

    def poll(self):
        return None
