"""Imports point down the layers and make no circle, and the docs name all that is public."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pacdm_jax as pj

ROOT = Path(pj.__file__).parent
LAYERS = [
    {"arrays", "text_table", "extras"},
    {"lie", "kernel"},
    {"model", "linalg"},
    {"closure"},
    {"solve"},
    {"kinematics"},
    {"dynamics"},
    {"compose"},
    {"paths"},
    {"viz", "design", "examples", "formats"},
    {"cli", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def import_graph(root):
    """For each file of a package, the others that it imports anywhere in its text.

    A file is a tuple of names, such as `("solve", "api")` or `("solve", "__init__")`. A folder's
    `__init__` counts where it is asked for, and not where Python runs it on the way to a file.
    """
    files = {path.relative_to(root).with_suffix("").parts: path for path in root.rglob("*.py")}
    named = {".".join((root.name, *file)).removesuffix(".__init__"): file for file in files}

    def imports(file):
        package = ".".join((root.name, *file[:-1]))
        for node in ast.walk(ast.parse(files[file].read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    name = f"{module}.{alias.name}"
                    yield name if name in named else module

    return {file: {named[n] for n in imports(file) if n in named} - {file} for file in files}


def circle(graph):
    """Files of which each imports the next, back to the first. Empty if there are none."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return ["/".join(file) for file in reversed(error.args[1])]
    return []


def between_solvers(graph):
    solvers = {("solve", "lanes"), ("solve", "paper")}
    return {(a, b) for a in graph for b in graph[a] if {a[:2], b[:2]} == solvers}


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT)


def test_imports_point_down(graph):
    edges = {(a[0], b[0]) for a in graph for b in graph[a]}
    assert ("solve", "closure") in edges
    assert not {(a, b) for a, b in edges if LEVEL[b] > LEVEL[a]}
    assert not {(a, b) for a, b in edges if a != b and (b, a) in edges}


def test_no_files_import_each_other_in_a_circle(graph):
    found = circle(graph)
    assert not found, " imports ".join(found)


def test_the_two_solvers_do_not_import_each_other(graph):
    assert not between_solvers(graph)


@pytest.mark.parametrize(
    "text",
    [
        "import toy.solve.lanes.step",
        "from ..lanes import step",
        "if TYPE_CHECKING:\n    from ..lanes.step import Step",
        "def late():\n    from toy.solve.lanes.step import Step",
    ],
)
def test_an_import_is_seen_however_it_is_written(text, tmp_path):
    texts = {"lanes/step": "from ..paper import judge", "paper/__init__": text}
    for name, content in texts.items():
        path = tmp_path / f"toy/solve/{name}.py"
        path.parent.mkdir(parents=True)
        path.write_text(content, encoding="utf-8")
    toy = import_graph(tmp_path / "toy")
    assert set(circle(toy)) == {f"solve/{name}" for name in texts}
    assert len(between_solvers(toy)) == 2


def test_every_public_name_is_documented():
    page = (Path(__file__).parents[1] / "docs/interface.md").read_text(encoding="utf-8")
    modules = (pj, pj.paths, pj.examples, pj.design, pj.viz)
    public = [(name, getattr(module, name)) for module in modules for name in module.__all__]
    assert not [name for name, _ in public if f"`{name}" not in page and f".{name}`" not in page]
    assert not [name for name, value in public if not value.__doc__]
