"""The rules of docs/architecture.md, checked on the source."""

import ast
from pathlib import Path

import networkx as nx

import rtnd_jax as rt

LAYERS = [
    "model",
    "storage",
    "paths",
    "scoring",
    "search",
    "analysis",
    "io",
    "report",
    "papers",
    "cli",
]
ROOT = Path(rt.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text())
    for path in ROOT.glob("*/**/*.py")
}


def imports():
    """Each module's imports of our others, wherever they stand in it."""
    graph = nx.DiGraph()
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rtnd_jax."):
                source = node.module.removeprefix("rtnd_jax.")
                for alias in node.names:
                    inner = f"{source}.{alias.name}"
                    graph.add_edge(module, inner if inner in TREES else source)
                # Python first runs the packages that hold the source.
                package = source.rpartition(".")[0]
                if package and not module.startswith(package):
                    graph.add_edge(module, package)
    return graph


def layer(module):
    return LAYERS.index(module.split(".")[0])


def test_imports_point_up_the_layers():
    assert [
        (user, used) for user, used in imports().edges if layer(used) > layer(user)
    ] == []


def test_no_files_import_each_other_in_a_circle():
    assert list(nx.simple_cycles(imports())) == []


def test_only_paths_imports_a_back_ends_modules():
    users = {
        user
        for user, used in imports().edges
        if used.startswith(("paths.native", "paths.xla"))
    }
    assert {user.split(".")[0] for user in users} == {"paths"}


def test_the_model_opens_no_file():
    for module, tree in TREES.items():
        if module.startswith("model"):
            calls = [
                ast.unparse(node.func)
                for node in ast.walk(tree)
                if isinstance(node, ast.Call)
            ]
            opening = (
                "open",
                "read_text",
                "read_bytes",
                "write_text",
                "write_bytes",
                "np.load",
                "mkdir",
            )
            assert [call for call in calls if call.endswith(opening)] == [], module
