"""The registry of flags, the code that raises them and the manual's page agree."""

import ast
import runpy
from pathlib import Path

import resi
from resi.messages import flags
from resi.messages.flags import FLAGS

PACKAGE = Path(resi.__file__).parent
# This flag never reaches a user: each analysis either drops it or turns it into `coding_differs`.
PROVISIONAL = {"codes_differ"}


def package_nodes():
    paths = [path for path in PACKAGE.rglob("*.py") if path != Path(flags.__file__)]
    return [node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def texts_of(expression):
    """The strings that a literal, or a choice between literals, can give."""
    if isinstance(expression, ast.IfExp):
        return texts_of(expression.body) | texts_of(expression.orelse)
    return {expression.value} if is_text(expression) else set()


def flags_passed(nodes):
    """The literal flags given to `Note`, or to any function with a parameter called `flag`."""
    positions = {"Note": 0}
    for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
        parameters = [arg.arg for arg in function.args.args if arg.arg not in ("self", "cls")]
        if "flag" in parameters:
            positions[function.name] = parameters.index("flag")
    passed = set()
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        arguments = [keyword.value for keyword in call.keywords if keyword.arg == "flag"]
        name = ast.unparse(call.func).rpartition(".")[2]
        if name in positions:
            arguments += call.args[positions[name] : positions[name] + 1]
        passed.update(*map(texts_of, arguments))
    # A helper of the same name in another module may take a sentence in that position.
    return {text for text in passed if text.isidentifier()}


def texts_produced(nodes):
    """All string literals, except those that are only compared or listed among other strings."""
    only_read = set()
    for node in nodes:
        if isinstance(node, ast.Compare):
            only_read.update([node.left, *node.comparators])
        elif isinstance(node, ast.Tuple | ast.Set | ast.List) and all(map(is_text, node.elts)):
            only_read.update(node.elts)
    return {node.value for node in nodes if is_text(node) and node not in only_read}


def test_the_flags_that_are_raised_are_those_that_are_registered():
    nodes = package_nodes()
    assert flags_passed(nodes) - PROVISIONAL - set(FLAGS) == set(), "not registered"
    assert set(FLAGS) - texts_produced(nodes) == set(), "never raised"


def test_the_search_finds_each_way_to_raise_a_flag():
    source = """
def warn(self, column, flag): ...
Note("first" if rare else "second", "A message.")
table.warn("age", "third")
replace(note, flag="fourth")
note.flag == "compared" or note.flag in ("listed", "also_listed")
"""
    nodes = list(ast.walk(ast.parse(source)))
    assert flags_passed(nodes) == {"first", "second", "third", "fourth"}
    assert texts_produced(nodes) == {"first", "second", "third", "fourth", "A message.", "age"}


def test_every_flag_is_explained():
    assert [name for name, flag in FLAGS.items() if not (flag.meaning and flag.advice)] == []


def test_the_page_of_flags_is_current():
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "make_flags_page.py"))
    written = script["PAGE"].read_text(encoding="utf-8")
    assert written == script["page_text"](), "Run: python docs/make_flags_page.py"
