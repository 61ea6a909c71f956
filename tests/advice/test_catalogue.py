"""Every topic is listed, and every warning and check has a meaning in one."""

import ast
import importlib
import pkgutil
from pathlib import Path

import betacore
from betacore.advice import topics
from betacore.advice.catalogue import TOPICS, WARNED


def calls(*names):
    for path in Path(betacore.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in names:
                yield node.args


def test_every_topic_is_in_the_catalogue():
    modules = [
        importlib.import_module(f"{topics.__name__}.{each.name}") for each in pkgutil.iter_modules(topics.__path__)
    ]
    assert {id(each.TOPIC) for each in modules if hasattr(each, "TOPIC")} == set(map(id, TOPICS))


def test_every_warning_has_one_meaning():
    warnings = (each[0] for each in calls("Note", "note") if len(each) == 3 and "warning" in ast.unparse(each[2]))
    codes = {each.value for each in warnings if isinstance(each, ast.Constant)}
    assert codes == set(WARNED) and sum(len(each.warned) for each in TOPICS) == len(WARNED)


def test_every_check_has_one_consequence():
    codes = {each[1].value for each in calls("Check")}
    assert sorted(codes) == sorted(code for each in TOPICS for code in each.failed)
