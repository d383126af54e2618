"""The commands that need no collection, and the package as it is installed."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import numpy as np
import pandas as pd
import pypdf
import pytest
import yaml

import resi
from resi.cli.main import main
from resi.files.paths import BUNDLE
from tests.collection.lab import finished, study


def anoes(lab, *words):
    return main(["anoes", str(lab.folder / "studies" / "a.csv"), *words])


def test_anoes_gives_the_python_table_in_every_format(lab, capsys):
    options = {
        "family": "binomial",
        "reference": {"group": "treated"},
        "anova_type": 3,
        "level": 0.9,
    }
    expected = resi.anoes("event ~ group * age", study(0).query("age > 25"), **options)
    flags = [
        "--family",
        "binomial",
        "--reference",
        "group=treated",
        "--anova-type",
        "3",
        "--level",
        ".9",
        "--filter",
        "age > 25",
    ]
    outputs = {}
    for form in ("text", "csv", "json"):
        assert anoes(lab, "event ~ group * age", *flags, "--format", form) == 0
        outputs[form] = capsys.readouterr().out
    assert outputs["text"].strip() == str(expected)
    for table in (
        pd.read_csv(io.StringIO(outputs["csv"])),
        pd.DataFrame(json.loads(outputs["json"])),
    ):
        assert list(table) == list(expected.table)
        np.testing.assert_allclose(table["ci_low"], expected.table["ci_low"])


def test_mistakes_are_one_line_with_the_nearest_name(lab, capsys):
    assert anoes(lab, "score ~ grop") == 1
    assert "Did you mean 'group'?" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        anoes(lab, "score ~ group", "--replicate", "10")
    assert "Did you mean '--replicates'?" in capsys.readouterr().err


def test_init_overwrites_nothing_and_keeps_the_example_out_of_real_studies(lab, capsys):
    assert main(["init", str(lab.folder)]) == 1
    assert "exists already" in capsys.readouterr().err
    (lab.folder / "config.yaml").unlink()
    assert main(["init", str(lab.folder)]) == 0
    assert sorted(file.name for file in (lab.folder / "studies").iterdir()) == ["a.csv", "b.csv"]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import resi; resi.anoes", {"statsmodels", "matplotlib", "weasyprint", "snakemake"}),
        (
            "import resi.cli.main, resi.cli.standalone_commands, resi.cli.run",
            {"numpy", "pandas", "snakemake"},
        ),
        ("import resi.collection.run.session", {"numpy", "pandas"}),
    ],
)
def test_heavy_libraries_load_only_where_used(code, absent):
    loaded = finished([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"])
    assert not absent & set(loaded.split())


def test_every_public_name_exists():
    assert [name for name in resi.__all__ if not callable(getattr(resi, name))] == ["SNAKEFILE"]


@pytest.fixture
def repository(tmp_path):
    """The working tree as a git repository of its own."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    files = subprocess.run(listing, cwd=BUNDLE, capture_output=True, text=True)
    if files.returncode:
        pytest.skip("needs a git clone")
    copy = tmp_path / "repository"
    for name in filter(lambda name: (BUNDLE / name).is_file(), files.stdout.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes((BUNDLE / name).read_bytes())
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "test"]):
        finished(["git", *words], cwd=copy)
    return copy


def test_uv_installs_a_command_that_needs_no_environment(repository, tmp_path):
    """The tutorial's command, but offline: the libraries are borrowed from this environment."""
    if not (uv := shutil.which("uv", path=sysconfig.get_path("scripts")) or shutil.which("uv")):
        pytest.skip("needs uv")
    needs = tomllib.loads((BUNDLE / "pyproject.toml").read_text())["project"]["dependencies"]
    (tmp_path / "borrowed.txt").write_text("\n".join(re.split("[<>=]", need)[0] for need in needs))
    places = {f"UV_{name}_DIR": str(tmp_path / name) for name in ("TOOL", "TOOL_BIN", "CACHE")}
    env = os.environ | places | {"PYTHONPATH": sysconfig.get_path("purelib")}
    offline = ["--offline", "--no-build-isolation", "--excludes", tmp_path / "borrowed.txt"]
    finished(
        [uv, "tool", "install", ".", "--python", sys.executable, *offline], cwd=repository, env=env
    )
    shutil.rmtree(repository)

    outside = {"cwd": tmp_path, "env": env | {"PATH": str(tmp_path / "TOOL_BIN")}}
    finished(["resi", "init", "demo"], **outside)
    assert "render_pdf" in finished(["resi", "run", "demo", "-n"], **outside)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_runs_the_example(repository, tmp_path, source):
    # A new environment that borrows this one's libraries, but not its link to the checkout
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    python, command = tmp_path / "env" / "bin" / "python", tmp_path / "env" / "bin" / "resi"
    outside = {"cwd": tmp_path, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}
    package = f"git+{repository.as_uri()}"
    if source == "wheel":
        finished(
            [python, "-m", "build", "--no-isolation", "--outdir", "dist", repository], **outside
        )
        (package,) = (tmp_path / "dist").glob("*.whl")
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    finished([python, "-m", "pip", "install", *offline, package], **outside)
    assert str(packages) in finished([python, "-c", "import resi; print(resi.__file__)"], **outside)

    finished([command, "init", "demo"], **outside)
    if source == "git":  # pip has built the same wheel, which need not run twice
        assert "render_pdf" in finished([command, "run", "demo", "-n"], **outside)
        return
    config = yaml.safe_load((path := tmp_path / "demo" / "config.yaml").read_text())
    config["models"] = {
        name: config["models"][name] for name in ("bleeding_linear", "birth_weight")
    }
    path.write_text(yaml.safe_dump(config))  # two models make the PDF half as long
    finished([command, "run", "demo", "--cores", "1"], **outside)
    reports = tmp_path / "demo" / "reports"
    assert "Periodontal therapy" in (reports / "report.html").read_text()
    assert "Periodontal therapy" in pypdf.PdfReader(reports / "report.pdf").pages[0].extract_text()
    effects = pd.read_csv(tmp_path / "demo" / "results" / "effects.csv").query(
        "term == 'group[treated]'"
    )
    # As the trial reported: the gums got better, and birth weight did not change.
    assert (effects.query("model == 'bleeding_linear'")["ci_high"] < 0).all()
    assert (effects.query("model == 'birth_weight'")["resi"].abs() < 0.15).all()
