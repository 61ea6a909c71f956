import ast
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "betacore"
ORDER = [
    "version text examples keys names processes",
    "errors estimators",
    "limits latents",
    "expression faults",
    "formula",
    "analysis",
    "conflicts",
    "model",
    "data",
    "inference",
    "diagnostics effects simulation",
    "advice",
    "report",
    "project",
    "api",
    "dashboard",
    "cli",
    "__init__ __main__",
]
DEPTH = {name: depth for depth, names in enumerate(ORDER) for name in names.split()}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


def test_each_layer_imports_only_from_those_above_it():
    faults = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *rest in (name.split(".") for name in imports(path)):
            upward = top == "betacore" and DEPTH[rest[0]] > DEPTH[layer]
            if upward or (top == "streamlit" and layer != "dashboard"):
                faults.append((path.name, top, *rest))
    assert faults == []


def test_the_parsers_process_loads_nothing_of_ours():
    scripts = [PACKAGE / "data" / "reading" / name for name in ("child.py", "r_frames.py", "sheet_xml.py")]
    assert [name for path in scripts for name in imports(path) if name.startswith("betacore")] == []
