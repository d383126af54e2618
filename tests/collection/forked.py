"""A run and its first worker, forked from a process that has done their imports.

Imports are nine tenths of a small run. The tests of faults and of installing start real processes.
"""

import atexit
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from resi.cli.main import main
from resi.collection.planning import fingerprints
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
    """Run `resi run DIR ...`, and return its exit code and all that it printed."""
    return forked("resi", words, folder=words[1])


def forked(program, words, folder, versions=None):
    """Run "resi" or "snakemake" on a folder, and return the exit code and all that it printed.

    `versions` makes it seem that other versions of some libraries are installed.
    """
    with tempfile.NamedTemporaryFile() as output:
        arguments = (program, words, folder, versions or {}, output.name)
        process = _SERVER.Process(target=_command, args=arguments)
        process.start()
        process.join(300)
        process.kill()
        process.join()
        return process.exitcode, Path(output.name).read_text()


def _command(program, words, folder, versions, output):
    file = os.open(output, os.O_WRONLY | os.O_APPEND)
    os.dup2(file, 1)
    os.dup2(file, 2)
    fingerprints.versions().update(versions)
    worker = _Worker(folder)
    start = Workers.__init__

    def start_warm(workers):
        start(workers)
        workers._idle.append(worker)

    Workers.__init__ = start_warm
    if program == "resi":
        sys.exit(main(words))
    from snakemake import cli

    os.chdir(folder)
    sys.argv = [program, *words]
    try:
        cli.main(words)
    finally:
        atexit._run_exitfuncs()  # A forked process would leave without them.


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
