"""Imports point one way. docs/architecture.md draws the same order."""

import ast
import graphlib

import pytest
from support import ROOT

import eqfree

# A part may import only those below it.
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "loading",
    "analysis",
    "closure",
    "scheme",
    "refinement",
    "solvers",
    "results",
    "system",
    "execution",
    "linear",
    "exchange",
    "equations",
    "simulator",
    "coupling",
    "parallel",
    "geometry",
    "compiled",
    "errors",
    "validation",
    "_version",
]


def modules(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    return {
        name.removesuffix(".__init__"): ast.parse(path.read_text(encoding="utf-8"))
        for name, path in zip(names, paths, strict=True)
    }


CORE, BUNDLED = modules("eqfree"), modules("microsims")


def imports(node):
    """(module, name) for each import: in a function or not, and for types or not."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, "") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            yield (whole, "") if whole in CORE | BUNDLED else (node.module, alias.name)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def depth(module):
    return LAYERS.index([*module.split("."), "__init__"][1])


def test_a_part_imports_only_those_below_it():
    upward = [
        (name, target)
        for name, tree in CORE.items()
        for target, _ in imports(tree)
        if target.startswith("microsims") or (target in CORE and depth(target) < depth(name))
    ]
    assert not upward


@pytest.mark.parametrize("package", [CORE, BUNDLED], ids=["eqfree", "microsims"])
def test_no_modules_import_each_other_in_a_circle(package):
    graph = {name: {m for m, _ in imports(tree) if m in package} for name, tree in package.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(package)


def test_no_module_imports_anothers_private_name():
    private = [
        (name, target, what)
        for name, tree in (CORE | BUNDLED).items()
        for target, what in imports(tree)
        if target in CORE | BUNDLED and what.startswith("_") and not what.endswith("__")
    ]
    assert not private


def test_no_module_uses_a_private_member_that_it_does_not_define():
    foreign = []
    for name, tree in CORE.items():
        nodes = list(ast.walk(tree))
        used = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined = {node.attr for node in used if ast.unparse(node.value) == "self"}
        defined |= {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
        defined |= {"_replace", "_asdict", "_fields", "_make"}  # public members of named tuples
        defined |= {"_cache"}  # numba's
        private = {node.attr for node in used if node.attr[0] == "_" and node.attr[-1] != "_"}
        foreign += [(name, member) for member in private - defined]
    assert not foreign


def test_no_analysis_switches_on_the_class_of_a_coupling():
    switches = [
        (name, ast.unparse(node))
        for name, tree in CORE.items()
        for node in ast.walk(tree)
        if name.startswith("eqfree.analysis") and isinstance(node, ast.Call)
        if ast.unparse(node.func) in ("isinstance", "type", "is_built_in")
        if "coupling" in ast.unparse(node).lower()
    ]
    assert not switches


def test_the_bundled_simulators_use_only_the_public_interface():
    used = set()
    for tree in BUNDLED.values():
        for target, what in imports(tree):
            assert not target.startswith("eqfree.")
            used |= {what} - {""} if target == "eqfree" else set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("ef", "eqfree"):
                used.add(node.attr)
    assert "MicroSimulator" in used
    assert used <= set(eqfree.__all__)
