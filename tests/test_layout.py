"""No modules import each other in a circle, in functions or for type checking either."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pybayesrr


def imports_in(root):
    """Return the package's own modules that each of its modules imports."""
    files = {
        ".".join(p.relative_to(root.parent).with_suffix("").parts): p for p in root.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in files}
    graph = {}
    for name, path in files.items():
        wanted = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                parts = (f"{base}.{alias.name}" for alias in node.names)
                wanted |= {part if part in modules else base for part in parts}
        graph[name.removesuffix(".__init__")] = wanted & modules
    return graph


def test_there_is_no_circle():
    graph = imports_in(Path(pybayesrr.__file__).parent)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 100


def test_a_circle_through_a_function_and_a_folder_would_be_found(tmp_path):
    (root := tmp_path / "package").mkdir()
    (root / "__init__.py").write_text("def f():\n    from . import part")
    (root / "part.py").write_text("from . import f")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports_in(root)).prepare()
