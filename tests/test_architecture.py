"""Imports flow one way, and the public names are the promised ones."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import tmactl

PACKAGE = Path(tmactl.__file__).parent
BELOW_PROCEDURES = {"theory", "formats", "synthesis", "controller", "analyzer", "emulator"}
MAY_IMPORT = {
    "theory": set(),
    "formats": set(),
    "synthesis": {"theory", "formats"},
    "controller": {"formats"},
    "analyzer": {"formats"},
    "emulator": {"formats", "controller.protocol", "controller.framing"},
    "gateware": {"formats", "controller.protocol", "controller.framing"},
    "procedures": BELOW_PROCEDURES,
    "report": {"theory", "formats", "synthesis"},
}


def imports():
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tmactl."):
                home = node.module.removeprefix("tmactl.")
                for name in node.names:
                    is_module = (PACKAGE / home.replace(".", "/") / f"{name.name}.py").exists()
                    graph[module].add(f"{home}.{name.name}" if is_module else home)
    return graph


def test_each_layer_imports_only_what_is_below_it():
    for module, targets in imports().items():
        if (layer := module.partition(".")[0]) in MAY_IMPORT:
            allowed = MAY_IMPORT[layer] | {layer, "errors", "_version"}
            strays = {t for t in targets if t not in allowed and t.partition(".")[0] not in allowed}
            assert not strays, module


def test_there_is_no_import_cycle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parent.parent / "docs/python.md").read_text(encoding="utf-8")
    methods = [name for name in vars(tmactl.Bench) if not name.startswith("_")]
    assert all(getattr(tmactl, name) for name in tmactl.__all__)
    assert [
        n for n in (*tmactl.__all__, *methods) if f"`{n}" not in manual and f".{n}" not in manual
    ] == []
