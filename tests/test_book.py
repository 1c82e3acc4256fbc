"""What holds between the chapters, and can be read from their sources."""

import ast
import re

import jupytext

from tools.pages import ROOT

FOUNDATIONS = ROOT / "chapters" / "foundations"


def functions(path):
    cells = [cell.source for cell in jupytext.read(path).cells if cell.cell_type == "code"]
    nodes = [node for source in cells for node in ast.parse(source).body]
    return {node.name: ast.dump(node) for node in nodes if isinstance(node, ast.FunctionDef)}


def test_the_comparison_runs_the_functions_that_were_taught():
    copies = functions(comparison := FOUNDATIONS / "side-by-side.md")
    taught = [functions(path) for path in FOUNDATIONS.glob("*.md") if path != comparison]
    for name in copies.keys() - {"methods", "heavy"}:
        assert {chapter[name] for chapter in taught if name in chapter} == {copies[name]}, name


def test_every_reference_has_a_link_and_is_cited():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "chapters").rglob("*.md"))
    for entry in (ROOT / "references.bib").read_text("utf-8").split("@")[1:]:
        key = re.match(r"\w+\{(\w+),", entry)[1]
        assert re.search(r"\b(doi|url) = ", entry), key
        assert f"`{key}`" in text, key
