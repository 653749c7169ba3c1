"""What the layer contract cannot see: cycles inside a package, and private names imported."""

import ast
from graphlib import TopologicalSorter

from samples import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "zibayes").rglob("*.py")
}


def imported(path):
    """Each of our modules that a file imports anywhere, with the name that it takes from it."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for one in node.names:
                whole = f"{node.module}.{one.name}"
                yield whole if whole in MODULES else node.module, one.name


def test_there_is_no_cycle():
    graph = {name: {module for module, _ in imported(path)} for name, path in MODULES.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("zibayes.state") < order.index("zibayes.api.model")


def test_no_private_name_is_imported():
    taken = [(name, one) for name, path in MODULES.items() for _, one in imported(path)]
    assert [pair for pair in taken if pair[1].startswith("_") and pair[1] != "__version__"] == []
