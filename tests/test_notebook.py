"""The notebook runs in a real kernel, and shows its results as tables, pictures and formulae."""

import re

import nbformat
from nbclient import NotebookClient
from support import ROOT

import eqfree as ef


def test_the_tour_runs_and_displays_its_results(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [one for cell in notebook.cells for one in cell.get("outputs", [])]
    assert not [one for one in outputs if one.output_type == "stream"]
    report, run, plot, error, measured, derived = (one.data for one in outputs)
    assert "consistent edges</th>" in report["text/html"]
    assert "All checks pass" in report["text/html"]
    assert "u at the end</th>" in run["text/html"]
    assert "image/png" in plot
    assert 0 < float(error["text/plain"]) < 1e-3
    assert re.search(r"D = 1 \+ (0\.9999\d* )?u</p>", measured["text/html"])
    assert r"\gamma" in derived["text/latex"]


def test_a_users_text_is_not_taken_for_html():
    report = ef.Report("<Mine>", (ef.Finding("seams", "fail", "u < 1 & <b>"),))
    assert "&lt;Mine&gt;" in report._repr_html_()
    assert "u &lt; 1 &amp; &lt;b&gt;" in report._repr_html_()
