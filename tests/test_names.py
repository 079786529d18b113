"""Rules for the source that no linter checks."""

import ast
from collections import Counter

import grimp
import networkx

from tests.support import ROOT


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "demoscape").rglob("*.py"))
    names = Counter(n.name for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef))
    assert len(names) > 200
    assert [name for name, count in names.items() if count > 1] == []


def test_no_module_imports_itself_by_way_of_others():
    graph = grimp.build_graph("demoscape", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert list(networkx.simple_cycles(networkx.DiGraph(imports))) == []
