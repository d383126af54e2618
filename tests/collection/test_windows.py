"""What can be simulated of Windows. Nothing here shows that a run works on Windows itself."""

import errno
import os
import sys
from pathlib import Path, PureWindowsPath

import pandas as pd
import pytest

from resi.cli.main import main
from resi.collection.planning import cache, work_files
from resi.collection.planning.fingerprints import slug
from resi.collection.run.workers import WorkerError, Workers
from resi.files import paths
from resi.files.writing import require_short_path, write_whole
from resi.messages.errors import ResiError
from resi.messages.progress import wrapped
from resi.options import read_options
from tests.collection.forked import forked
from tests.collection.lab import as_expected, finished, study

# Python imports this as each process starts. The libraries on its first line have separate code for
# Windows, but need POSIX here.
HIDE_POSIX = """
import os, platformdirs, psutil, signal, subprocess, sys
for name in "fcntl grp pty pwd readline resource syslog termios tty".split():
    sys.modules[name] = None
for name in "fork getuid geteuid getpgid killpg mkfifo sched_getaffinity setsid".split():
    if hasattr(os, name):
        delattr(os, name)
for name in "SIGALRM SIGHUP SIGQUIT SIGUSR1 alarm".split():
    delattr(signal, name)
"""
# Excel lets other programs read a file that it has open, but not change or delete it.
OPEN_IN_EXCEL = """
import sys
from resi.files import paths

def refuse(event, arguments):
    changes = event == "os.remove" or (event == "open" and "+" in str(arguments[1]))
    if changes and str(arguments[0]).endswith("status.csv"):
        raise PermissionError(13, "Permission denied")

paths.ON_WINDOWS = True
sys.addaudithook(refuse)
include: str(paths.SNAKEFILE)
"""


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(paths, "ON_WINDOWS", True)


def test_the_example_runs_without_the_modules_that_only_posix_has(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(HIDE_POSIX)
    monkeypatch.setenv("USERNAME", "anna")  # Windows sets this, and has no module to look it up.
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert finished([sys.executable, "-c", "import sys; print(sys.modules['fcntl'])"]) == "None\n"
    assert main(["init", str(tmp_path / "demo")]) == 0
    command = [sys.executable, "-m", "resi", "run", tmp_path / "demo", "html", "--cores", "1"]
    assert "Main results:" in finished(command)
    assert "failed" not in set(pd.read_csv(tmp_path / "demo" / paths.STATUS)["status"])
    assert "Periodontal therapy" in (tmp_path / "demo" / paths.HTML_REPORT).read_text()


def test_a_worker_imports_libraries_with_no_pipe_as_its_standard_input(tmp_path, monkeypatch):
    (tmp_path / "library.py").write_text(
        "import os, pathlib, stat\n"
        "pathlib.Path(__file__).with_name('seen').write_text(str(stat.S_ISFIFO(os.fstat(0).st_mode)))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    workers = Workers()
    try:
        workers.warm_up(1, ["library"])
        with pytest.raises(WorkerError, match="KeyError"):
            workers.call("no such task", os.devnull)
    finally:
        workers.kill()
    assert (tmp_path / "seen").read_text() == "False"


def test_an_output_that_is_open_in_excel_stops_the_run_before_any_is_deleted(finished_lab):
    lab, before = finished_lab, finished_lab.results()
    lab.add("a", study(9))
    (lab.folder / "Snakefile").write_text(OPEN_IN_EXCEL)
    output = as_expected(*forked("snakemake", ["tables", "--cores", "1"], lab.folder), fails=True)
    assert "status.csv cannot be replaced: it is open in another program" in output
    assert lab.results() == before


def test_writing_over_a_file_that_is_open_says_so(tmp_path, monkeypatch, on_windows):
    def refuse(*arguments):
        raise PermissionError(errno.EACCES, "Permission denied")

    def open_all_but_csv(file, *arguments, open_file=Path.open, **keywords):
        return refuse() if file.suffix == ".csv" else open_file(file, *arguments, **keywords)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(Path, "open", open_all_but_csv)
    with pytest.raises(ResiError, match=r"rows\.csv cannot be replaced"):
        write_whole(tmp_path / "rows.csv", "y\n")
    assert not list(tmp_path.iterdir())


def test_names_of_files_have_forward_slashes(monkeypatch):
    monkeypatch.setattr(paths, "CACHE", PureWindowsPath(paths.CACHE))
    monkeypatch.setattr(paths, "LOGS", PureWindowsPath(paths.LOGS))
    file = cache.Cache().file_for("a", "m", "y", "y ~ x", read_options({}), "columns")
    assert file.startswith("results/cache/a/m.y.")
    assert work_files.log("analyse/a") == "logs/analyse/a.log"


def test_a_target_may_be_typed_with_backslashes(finished_lab):
    assert "Nothing to be done" in finished_lab.run(r".\results\effects.csv", "--dry-run")


@pytest.mark.parametrize("name", ["con", "NUL", "Aux", "prn", "com1", "lpt9"])
def test_no_file_is_named_after_a_device(name, on_windows):
    assert PureWindowsPath(f"{name}.html").is_reserved()
    assert not PureWindowsPath(f"{slug(name)}.html").is_reserved()
    assert slug(f"{name}trol") == f"{name}trol"


def test_the_longest_names_fit_in_the_deepest_folder_that_is_accepted(
    tmp_path, monkeypatch, on_windows
):
    def touch_within_limit(file, touch=Path.touch):
        if len(str(file)) > 259:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        touch(file)

    monkeypatch.setattr(Path, "touch", touch_within_limit)
    deepest = tmp_path / ("d" * (117 - len(str(tmp_path))))
    deepest.mkdir()
    require_short_path(deepest)
    name = "a long name " * 20
    file = cache.Cache().file_for(name, name, name, "y ~ x", read_options({}), "columns")
    assert len(str(deepest / file)) <= 259
    (too_deep := deepest / "d").mkdir()
    with pytest.raises(ResiError, match="too long for Windows"):
        require_short_path(too_deep)


def test_a_reader_that_has_left_is_no_error_to_print(monkeypatch, capfd, on_windows):
    def write_to_a_closed_pipe(arguments):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("resi.cli.standalone_commands.power_command", write_to_a_closed_pipe)
    monkeypatch.setattr(os, "dup2", lambda new, old: os.close(new))
    code = main(["power", "0.25"])
    monkeypatch.undo()
    assert (code, capfd.readouterr().err) == (1, "")


def test_advice_quotes_a_folder_as_windows_does(tmp_path, monkeypatch, capsys, on_windows):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "Anna's lab"]) == 0
    assert 'resi run "Anna\'s lab"' in capsys.readouterr().out


def test_the_home_folder_may_be_typed_as_a_tilde(tmp_path, monkeypatch, on_windows):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert main(["init", "~/lab"]) == 0
    assert (tmp_path / "home" / "lab" / "config.yaml").exists()


def test_a_windows_path_is_not_broken_over_lines():
    line = "  C:\\Users\\Anna" + "\\a folder with spaces" * 9
    assert wrapped(line) == line
