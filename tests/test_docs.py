"""The manual's code and the examples run, and the site is whole."""

import doctest
import inspect
import re
import runpy
import shutil
import sys
from itertools import pairwise
from pathlib import Path

import manual
import numpy as np
import pytest
import yaml
from support import ROOT

import eqfree
import microsims

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
EXACT_OUTPUT = {"tutorial.md", "choosing.md"}
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (eqfree, microsims)
    for name in package.__all__
    if name != "__version__"
}
# Users call these classes of eqfree, and every bundled simulator. They do not call the others.
CONSTRUCTED = (
    r"microsims\..+|eqfree\."
    r"(PatchGrid|PatchScheme|\w+Coupling|Dirichlet|Neumann|Robin|NoFlux|Refinement|Medium|WallRule"
    r"|Stencil|Equations|RungeKutta)"
)
FUNCTIONS = [path for path, thing in PUBLIC.items() if not isinstance(thing, type)]
SUBCLASSED = [path for path, thing in PUBLIC.items() if inspect.isabstract(thing)]
CLASSES_CALLED = [path for path in PUBLIC if re.fullmatch(CONSTRUCTED, path)]


def name(path):
    return path.name


def links(page):
    return re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A reader's working folder. What they import from it is forgotten afterwards."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for key, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[key]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_a_page_can_be_followed(page, folder):
    code = "".join(block.code for block in manual.blocks(page))
    if "Lammps(" in code:
        pytest.importorskip("lammps")
    if "mpiexec" in code and not shutil.which("mpiexec", path=Path(sys.executable).parent):
        pytest.skip("the mpich wheel is not installed")
    for (_, printed), (block, _) in pairwise(manual.follow(page)):
        if block.language == "text" and page.name in EXACT_OUTPUT:
            assert block.code == printed


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```\nx = 1\n```", AssertionError),
        ("```py\nx = 1\n```", AssertionError),
        ("```python\nx = 1", AssertionError),
        ("- A list\n\n    ```python\n    1 / 0\n    ```", ZeroDivisionError),
        ('```python title="model.py"\nx =\n```', SyntaxError),
        ("```sh\nfalse\ntrue\n```", AssertionError),
        ("```sh\neqfree run missing.toml\n```", AssertionError),
        ("```sh\nmake nothing\n```", AssertionError),
        ('```sh\npip install ".[nothing]"\n```', AssertionError),
        ("```sh\n#SBATCH --ntasks=2\nif\n```", AssertionError),
        ("```toml\nx =\n```", ValueError),
        ('```toml\n[simulator]\nname = "ginzburg-landau"\n[grid]\npathces = 4\n```', ValueError),
    ],
)
def test_a_broken_block_is_noticed(text, error, folder):
    (folder / "page.md").write_text(text + "\n")
    with pytest.raises(error):
        manual.follow(folder / "page.md")


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_an_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")


@pytest.mark.parametrize(("part", "panels"), [("orders", 2), ("subgrids", 4)])
def test_the_papers_slow_diagrams_are_drawn_over_a_short_span(part, panels, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/paper")
    draw = runpy.run_path(ROOT / "examples/paper/paper_diagrams.py")[part]
    draw.__globals__["SPAN"] = (1, 2.2)  # just past the first branch point
    axes = draw().axes
    assert len(axes) == panels
    for ax in axes:
        assert max(line.get_ydata().max() for line in ax.lines) > 0.1


@pytest.mark.parametrize("path", PUBLIC)
def test_the_examples_in_a_docstring_hold(path, tmp_path, monkeypatch):
    if path == "microsims.Lammps":
        pytest.importorskip("lammps")
    monkeypatch.chdir(tmp_path)
    names, runner = {"ef": eqfree, "np": np, "microsims": microsims}, doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(PUBLIC[path], path, module=False, globs=names):
        assert not runner.run(example).failed


def test_every_function_and_class_that_users_call_or_subclass_has_an_example_in_its_docstring():
    paths, parser = FUNCTIONS + CLASSES_CALLED + SUBCLASSED, doctest.DocTestParser()
    assert [path for path in paths if not parser.get_examples(PUBLIC[path].__doc__ or "")] == []


def undescribed(function):
    """The arguments that have no entry under Args in the docstring that `help` shows."""
    section = re.search(r"^Args:\n((?: .*\n?)+)", inspect.getdoc(function) or "", re.MULTILINE)
    entries = re.findall(r"^    \**(\w+): \S", section[1] if section else "", re.MULTILINE)
    return [one for one in inspect.signature(function).parameters if one not in ["self", *entries]]


def test_every_public_argument_is_described():
    functions = {path: PUBLIC[path] for path in FUNCTIONS + CLASSES_CALLED}
    for path in PUBLIC.keys() - FUNCTIONS:
        for key, method in inspect.getmembers(PUBLIC[path], inspect.isfunction):
            if not key.startswith("_"):
                functions[f"{path}.{key}"] = method
    assert {path: names for path, one in functions.items() if (names := undescribed(one))} == {}


def test_an_undescribed_argument_is_noticed():
    def scale(u, factor, *rest, **options):
        """Multiply u by a factor.

        Args:
            u: The values.
            **options: Ignored.

        Returns:
            factor: An entry of another section.
        """

    assert undescribed(scale) == ["factor", "rest"]


def test_each_folder_of_examples_has_a_test_of_its_own():
    others = [path for path in ROOT.glob("tests/**/test_*.py") if path.name != "test_docs.py"]
    source = "".join(path.read_text(encoding="utf-8") for path in others).replace('" / "', "/")
    for path in ROOT.glob("examples/[!_]*/"):
        assert f"examples/{path.name}" in source


def test_the_readme_leads_to_every_page_and_nowhere_else():
    targets = {ROOT / target for page in PAGES[:2] for target in links(page)}
    assert [target for target in targets if not target.exists()] == []
    assert set(DOCS.glob("*.md")) - targets == {DOCS / "index.md"}


def test_every_picture_is_shown_and_can_be_redrawn():
    pictures = set((DOCS / "images").iterdir())
    shown = {page.parent / link for page in PAGES for link in links(page) if "images/" in link}
    assert pictures == shown
    assert {path.stem for path in pictures} == set(runpy.run_path(DOCS / "draw.py")["COMMANDS"])
    for path in pictures:
        assert path.stat().st_size < {".png": 100_000, ".gif": 500_000}[path.suffix]


def test_every_public_name_is_in_the_reference_once():
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("reference/*.md"))
    assert sorted(re.findall(r"^::: (\S+)", text, re.MULTILINE)) == sorted(PUBLIC)


def test_the_site_builds_fetches_nothing_and_shows_only_public_constructors(tmp_path):
    mkdocs = [sys.executable, "-c", "import gc; gc.disable(); import mkdocs.__main__ as m; m.cli()"]
    manual.execute([*mkdocs, "build", "--strict", "--site-dir", tmp_path], cwd=ROOT)
    html = "".join(path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.html"))
    assert not re.findall(r'<(?:link|script|img)\b[^>]*(?:href|src)="(?:https?:)?//[^>]*', html)
    assert not re.findall(r'<h\d id="[\w.]+\._\w+', html)
    for path, thing in PUBLIC.items():
        heading = re.search(rf'<h2 id="{path}".*?</h2>\s*(<div class="doc-signature)?', html, re.S)
        assert heading, f"{path} is not in the site."
        called = not isinstance(thing, type) or re.fullmatch(CONSTRUCTED, path)
        assert bool(heading[1]) == bool(called), path


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == eqfree.__version__
