"""The manual's examples work: every fenced block of README.md and docs/ is tried, unasked.

A page's blocks run in order in a scratch copy of the example. The example's studies there also
have the invented columns of `sample()`, so that a page may speak of `score` or `gender`. A data
file that a block names and that does not exist, such as study.csv or raw/sites.xlsx, is made from
`sample()` too. If a new example needs another column, add it there.

python   Runs, in one namespace for the page. `resi`, `frame` and the other names in `namespace()`
         are there from the start.
yaml     Must pass `resi check`. A fragment first gets the `studies` and `models` that it lacks.
sh       Each command must succeed. `cd` lasts for the page, and `~` is a scratch folder. Commands
         that install (`INSTALLING`) are left out, and `resi run` and `snakemake` are dry runs.
console  As sh, for the lines that start with `$ `. Each other line must occur in the output.

Other languages are not tried, except that the recipe for R has a test of its own. A comment on the
line before a block changes what happens to it:

<!-- not run: REASON -->     It is left out.
<!-- file: PATH -->          It is saved under that path for later blocks, and not tried itself.
<!-- fails -->               Its commands must end with an error.
<!-- full run -->            Its `resi run` or `snakemake` really runs. This costs seconds.
<!-- quoted from: PATH -->   Its text must occur in that file, apart from spaces and line breaks.

A block may have several comments, one to a line.
"""

import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image

import resi

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

INSTALLING = ("make ", "pip ", "uv ", ". .venv/")
# Packages that the manual shows but the project does not install; such a block is only compiled.
NOT_INSTALLED = ("pymare",)
MARKS = ("not run", "file", "fails", "full run", "quoted from")
FENCE = re.compile(
    r"(?P<comments>(?:^ *<!--[^\n]*-->\n)*)^ *```(?P<language>\w*)\n(?P<text>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


@dataclass
class Block:
    line: int
    language: str
    text: str
    marks: dict[str, str]


def blocks_of(markdown):
    for found in FENCE.finditer(markdown):
        line = markdown.count("\n", 0, found.start("text"))
        marks = dict(re.findall(r"<!-- *([^:\n]*?)(?:: *(.*?))? *-->", found["comments"]))
        assert set(marks) <= set(MARKS), f"line {line}: a comment must be one of {MARKS}"
        assert marks.get("not run") != "", f"line {line}: say why the block is not run"
        yield Block(line, found["language"], textwrap.dedent(found["text"]), marks)


def sample(rows=160, seed=0):
    """An invented study with the columns that the manual's examples name."""
    random = np.random.default_rng(seed)
    x = random.normal(size=rows)
    conc = random.uniform(0.02, 1.1, rows)
    state = random.choice(["treated", "untreated"], rows)
    return pd.DataFrame(
        {
            "id": np.arange(rows) // 4,
            "group": random.choice(["control", "low", "high", "SZ"], rows),
            "site": random.choice(["north", "south", "west"], rows),
            "gender": random.choice(["female", "male"], rows),
            "age": random.integers(16, 70, rows),
            "weight": random.normal(70, 8, rows).round(),
            "x": x,
            "score": x + random.normal(size=rows),
            "accuracy": random.beta(6, 3, rows),
            "relapse": random.integers(0, 2, rows),
            "vol_left": random.normal(size=rows),
            "vol_right": random.normal(size=rows),
            "state": state,
            "conc": conc,
            "rate": (160 + 40 * (state == "treated")) * conc / (0.05 + conc) + 5 * x,
        }
    )


def namespace():
    return {
        "resi": resi,
        "frame": sample(),
        "studies": {name: sample(seed=i) for i, name in enumerate(["first", "second", "third"])},
        "yi": [0.1, 0.35, 0.2, 0.5, 0.3],
        "vi": [0.01, 0.02, 0.015, 0.03, 0.01],
        "years": [2015, 2016, 2018, 2019, 2022],
        "countries": ["NL", "NO", "NL", "NO", "NL"],
    }


def copy_example(folder):
    for name in ("config.yaml", "Snakefile"):
        shutil.copy(ROOT / name, folder)
    for name in ("studies", "workflow", "profiles", "docs/guide/word_study"):
        shutil.copytree(ROOT / name, folder / name)
    for seed, path in enumerate(sorted(folder.glob("studies/*.csv"))):
        real = pd.read_csv(path)
        invented = sample(len(real), seed).drop(columns=real.columns, errors="ignore")
        real.join(invented).to_csv(path, index=False)


def raw_files():
    """The files of the recipes, which need shapes of their own."""
    people, random = sample().assign(id=np.arange(160)), np.random.default_rng(1)
    items = {f"q{number}": random.choice([1, 2, 3, 4, 5, 9], 160) for number in range(1, 5)}
    visits = {f"score_{number}": random.normal(size=160) for number in range(3)}
    yield "people.csv", people.drop(columns=["vol_left", "vol_right"])
    yield "volumes.csv", people[["id", "vol_left"]].rename(columns={"id": "subject"})
    yield "answers.csv", people[["group", "age"]].assign(**items)
    yield "visits.csv", people[["id", "group"]].assign(**visits)
    for number in range(12):
        trials = {"condition": ["congruent", "incongruent"] * 10, "rt": random.gamma(9, 60, 20)}
        yield f"trials/p{number}.csv", pd.DataFrame(trials).assign(correct=[0, *[1] * 19])


def provide_data(text):
    """Write each data file that the text names, unless it is there or is an output."""
    if "raw/" in text:
        Path("raw/trials").mkdir(parents=True, exist_ok=True)
        for name, table in raw_files():
            table.to_csv(Path("raw", name), index=False)
    for name in re.findall(r"(?<![\w*./-])(?<!> )\w[\w/-]*\.(?:csv|xlsx|sav)\b", text):
        path = Path(name)
        if path.exists() or path.parts[0] in ("results", "reports"):
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        table = sample(seed=list(name.encode()))
        if path.suffix == ".csv":
            table.to_csv(path, index=False)
        elif path.suffix == ".xlsx":  # the manual's workbooks are those that need `rename`
            table.rename(columns={"gender": "Sex"}).to_excel(path, sheet_name="Data", index=False)
        else:
            import pyreadstat

            pyreadstat.write_sav(table, name)


def completed(fragment):
    """The config with the studies and models that it lacks. Its own text stays as written."""
    given, added = yaml.safe_load(fragment), {}
    assert isinstance(given, dict), "a config must start from its top-level keys"
    if "models" not in given:  # on columns that the example has too
        added["models"] = dict.fromkeys(["linear", "sensitivity"], "age ~ group")
    if "studies" not in given:
        models = [model for model in given.get("models", {}).values() if isinstance(model, dict)]
        names = {name for model in models for name in model.get("studies", [])}
        added["studies"] = [f"{name}.csv" for name in sorted(names) or ["study"]]
    if "logo" in given:
        Image.new("RGB", (8, 8)).save(given["logo"])
    if "templates" in given:
        Path(given["templates"]).mkdir(exist_ok=True)
    return fragment + (yaml.safe_dump(added) if added else "")


def resi_command(words):
    """`python -m resi` within this process, which saves the seconds that the imports take."""
    output = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["resi", *words]),
        redirect_stdout(output),
        redirect_stderr(output),
        pytest.raises(SystemExit) as ending,
    ):
        runpy.run_module("resi", run_name="__main__")
    return ending.value.code or 0, output.getvalue()


def shell_command(line, full_run):
    """The exit code and the output of one command."""
    words = [os.path.expanduser(word) for word in shlex.split(line, comments=True)]  # noqa: PTH111
    if not words or line.startswith(INSTALLING):
        return 0, ""
    if words[0] == "cd":
        os.chdir(words[1])
        return 0, ""
    if words[:2] == ["resi", "run"] or words[0] == "snakemake":
        line = shlex.join(words if full_run else [*words, "--dry-run"])
    elif words[0] == "resi" and not {">", "|", "&&"} & set(words):
        return resi_command(words[1:])
    done = subprocess.run(["bash", "-c", line], capture_output=True, encoding="utf-8", timeout=600)
    return done.returncode, done.stdout + done.stderr


def squeezed(text):
    return " ".join(text.split())


def try_commands(block):
    output = ""
    for line in block.text.replace("\\\n", " ").splitlines():
        if block.language == "console" and not line.startswith("$ "):
            assert squeezed(line) in squeezed(output)
            continue
        provide_data(line)
        code, output = shell_command(line.removeprefix("$ "), "full run" in block.marks)
        assert bool(code) == ("fails" in block.marks), f"{line}\n{output}"


def try_block(block, names):
    if "not run" in block.marks:
        return
    if "file" in block.marks:
        path = Path(block.marks["file"])
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(block.text, encoding="utf-8")
    elif "quoted from" in block.marks:
        source = Path(block.marks["quoted from"]).read_text(encoding="utf-8")
        assert squeezed(block.text) in squeezed(source)
    elif block.language == "python":
        code = compile(block.text, "<block>", "exec")
        if not set(code.co_names) & set(NOT_INSTALLED):
            provide_data(block.text)
            exec(code, names)  # noqa: S102 (the manual's own text)
    elif block.language == "yaml":
        config = completed(block.text)
        provide_data(re.sub(r"#.*", "", config))
        Path("block.yaml").write_text(config, encoding="utf-8")
        code, output = resi_command(["check", "--configfile", "block.yaml"])
        assert code == 0, output
    elif block.language in ("sh", "console"):
        try_commands(block)


def try_page(markdown):
    names = namespace()
    for block in blocks_of(markdown):
        try:
            try_block(block, names)
        except Exception as error:
            error.add_note(f"In the block at line {block.line}:\n{block.text}")
            raise


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    import matplotlib

    # Keep the font cache where it is: under a new home, each run would build it again.
    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    folder = tmp_path / "example"
    folder.mkdir()
    copy_example(folder)
    monkeypatch.chdir(folder)


@pytest.mark.filterwarnings("ignore::resi.ResiWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text(encoding="utf-8")], ids=lambda p: p.name
)
def test_the_examples_of_a_page_work(page, scratch):
    markdown = page.read_text(encoding="utf-8")
    assert 2 * len(list(blocks_of(markdown))) == len(re.findall(r"(?m)^ *```", markdown))
    try_page(markdown)


R_AGREES = """
fit <- lm(birth_weight ~ group + age, read.csv("gum_trial/studies/kentucky.csv"))
ours <- subset(effects, study == "kentucky" & model == "birth_weight" & kind == "coefficient")
stopifnot(all.equal(ours$estimate, unname(tail(coef(fit), nrow(ours)))), nrow(ours) >= 2)
stopifnot(subset(pooled, term == "group[treated]" & method == "random")$k == 4, nrow(pooled) > 0)
ours <- subset(result, term == "supp[OJ]")$estimate
stopifnot(all.equal(ours, coef(lm(len ~ supp + dose, frame))[["suppOJ"]]))
stopifnot(inherits(try(resi_command("run", "no such folder"), silent = TRUE), "try-error"))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_recipe_for_r_gives_the_estimates_of_lm(scratch):
    page = (ROOT / "docs" / "guide" / "using-from-r.md").read_text(encoding="utf-8")
    Path("recipe.R").write_text("".join(block.text for block in blocks_of(page)) + R_AGREES)
    code, output = shell_command("Rscript --vanilla recipe.R", full_run=True)
    assert code == 0, output


@pytest.mark.parametrize(
    ("markdown", "complaint"),
    [
        ("```python\nresi.anoes('score ~ grup', frame)\n```", "grup"),
        ("```yaml\ndefaults: {intervall: calibrated}\n```", "intervall"),
        ("```sh\nresi power --size 3\n```", "--size"),
        ("```console\n$ resi power 0.25\n0.25 1 0.05 127\n```", "127"),
        ("<!-- fails -->\n```sh\nresi power 0.25\n```", "resi power"),
        ("<!-- quoted from: config.yaml -->\n```text\nno such words\n```", "no such words"),
        ("<!-- not run -->\n```sh\nresi power\n```", "say why"),
        ("<!-- skip -->\n```sh\nresi power 0.25\n```", "must be one of"),
    ],
    ids=["python", "yaml", "sh", "console", "fails", "quote", "no reason", "unknown comment"],
)
def test_a_wrong_example_is_noticed(markdown, complaint, scratch):
    with pytest.raises((AssertionError, resi.ResiError), match=complaint):
        try_page(markdown)
