"""A config is read as people mean it, and each mistake names its key."""

import pytest

from resi.collection.config.config_file import read_config
from resi.collection.config.yaml_text import parse_yaml
from resi.messages.errors import ConfigError

STUDIES = "studies: [studies/*.csv]\n"
MODELS = "models: {m: {formula: score ~ group}}\n"


def config_of(lab, text, encoding="utf-8"):
    (lab.folder / "config.yaml").write_bytes(text.encode(encoding))
    return read_config(lab.folder / "config.yaml").with_formulas_checked()


def test_words_and_codes_stay_text():
    read = parse_yaml(
        "[no, NO, on, off, yes, 007, 1:30, 2020-01-01, 1_000, 1e3, -99, .5, true, ~]", "x"
    )
    assert read == [
        "no",
        "NO",
        "on",
        "off",
        "yes",
        "007",
        "1:30",
        "2020-01-01",
        "1_000",
        1000,
        -99,
        0.5,
        True,
        None,
    ]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        (STUDIES + MODELS + "titel: x", "no key 'titel'. Did you mean 'title'"),
        (STUDIES + MODELS + "seed: 1", "put it under 'defaults'"),
        (STUDIES + MODELS + "allow_failures: maybe", "'allow_failures' takes true or false"),
        (STUDIES + MODELS + "defaults: {replicates: many}", "in 'defaults': Option 'replicates'"),
        (STUDIES + MODELS + "defaults: {reference: {grup: a}}", "'grup', which no formula uses"),
        (STUDIES + MODELS + "format_version: 2", "Upgrade resi"),
        (
            STUDIES + MODELS + "simulation: {errors: [cauchy]}",
            r"'simulation.errors\[1\]' cannot be",
        ),
        (STUDIES + MODELS + MODELS, "line 3: 'models' is given twice"),
        (STUDIES + "models: {m: {formula: y ~ x, famly: binomial}}", "'models.m.famly'.*'family'"),
        (STUDIES + "models: {m: {family: binomial}}", "'models.m' needs the key 'formula'"),
        (STUDIES + "models: {m: {formula: y ~ x, link: logit}}", "in 'models.m': .*no link"),
        (STUDIES + "models: {m: {formula: y ~ x +}}", "in 'models.m': Cannot read"),
        (STUDIES + "models: {m: {formula: y ~ system(x)}}", "not among the functions"),
        (STUDIES + "models: {m: {formula: y ~ x, outcomes: [a]}}", "go together"),
        (STUDIES + "models: {m: {formula: y ~ x, studies: [c]}}", "'models.m.studies' names 'c'"),
        (STUDIES + "models:\n  m:\n    formula: {outcome} ~ x", "line 4: .*put quotes"),
        (STUDIES + "models:\n\tm: y ~ x", "line 3: .*not tabs"),
        (STUDIES, "'models' lists no model"),
        (MODELS, "'studies' lists no file"),
        (
            MODELS + "studies: [{path: a.csv, shet: 1}]",
            r"'studies\[1\].shet'. Did you mean 'sheet'",
        ),
        (MODELS + "studies: [{path: a.csv, filter: age = 3}]", "Use == to compare"),
        (MODELS + "studies: [{path: studies/*.csv, name: x}]", "cannot have one 'name'"),
        ("", "must hold keys"),
        ("title: !!python/object/apply:os.getcwd []", "tags such as"),
        ("a: &a [*a]", "nested or repeated too much"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{j + 1}: &a{j + 1} [{f'*a{j}, ' * 9}1]\n" for j in range(9)),
            "repeated too much",
        ),
        ("[" * 5000, "not a plain YAML"),
    ],
    ids=lambda text: text[-30:],
)
def test_mistakes(lab, text, pattern):
    with pytest.raises(ConfigError, match=pattern) as caught:
        config_of(lab, text).require_sound()
    assert "\n" not in str(caught.value)


def test_every_mistake_is_listed_at_once(lab):
    config = config_of(
        lab, STUDIES + "titel: x\nmodels: {a: {famly: b, formula: y ~ x}, b: y ~ f(x), c: y ~ x}"
    )
    assert len(config.problems) == 3
    assert [model.name for model in config.models] == ["c"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(lab, encoding):
    text = "title: Étude\r\nstudies:\r\n  - studies\\*.csv\r\n" + MODELS
    config = config_of(lab, text, encoding).require_sound()
    assert (config.given["title"], len(config.sources)) == ("Étude", 2)


def test_patterns_skip_by_products_and_yield_to_a_files_own_entry(lab):
    for name in ("~$a.csv", ".hidden.csv", "c [1].csv"):
        (lab.folder / "studies" / name).touch()
    text = "studies:\n- studies/*.csv\n- {path: studies/b.csv, missing: -99}\n- studies/c [1].csv\n"
    sources = config_of(lab, text + MODELS).require_sound().sources
    assert [(source.path[8:], source.missing) for source in sources] == [
        ("a.csv", ()),
        ("b.csv", ("-99",)),
        ("c [1].csv", ()),
    ]


def test_a_study_sheet(lab):
    (lab.folder / "list.csv").write_text("path,name,country\nstudies/a.csv,Oslo,NO\n")
    (source,) = config_of(lab, "study_sheet: list.csv\n" + MODELS).require_sound().sources
    assert (source.name, source.about) == ("Oslo", {"country": "NO"})


def test_a_models_options_replace_the_defaults_and_its_references_add_to_them(lab):
    text = (
        "defaults: {seed: 4, level: 0.9, reference: {group: no, site: 1}}\n"
        "models:\n  a: {formula: y ~ group + sex, seed: 5, reference: {sex: f}}\n  b: "
        "y ~ factor(site)"
    )
    a, b = (model.options for model in config_of(lab, STUDIES + text).require_sound().models)
    assert (a.seed, a.level, a.reference) == (5, 0.9, {"group": "no", "sex": "f"})
    assert (b.seed, b.reference) == (4, {"site": "1"})
