"""The memory cell of the book, with the real ngspice."""

import csv
import os
import shutil
from importlib.resources import files

import pytest

import projis
from tools.memory_cell import definitions

pytestmark = pytest.mark.skipif(
    not (shutil.which("ngspice") or os.environ.get("CI")), reason="ngspice is not installed"
)


@pytest.fixture(scope="module")
def chapter():
    return definitions()


def test_the_stored_evaluations_are_those_of_ngspice(chapter):
    for width in chapter["widths"]:
        text = (files("projis") / "data" / f"memory-cell-{width}.csv").read_text()
        rows = list(csv.DictReader(text.splitlines()))
        assert len(rows) == chapter["budget"]
        for row in rows:
            margins = chapter["cell"](
                **{name: float(row[name]) for name in chapter["inputs"](width)}
            )
            assert margins == pytest.approx({name: float(row[name]) for name in margins}, abs=1e-5)


def test_they_give_the_answer_of_a_new_run(chapter):
    inputs, event = chapter["inputs"](1.75), {"below": chapter["least_margin"], "system": "any"}
    new = projis.probability(
        chapter["cell"], inputs, budget=100, workers=2, timeout=30, rng=1, **event
    )
    path = files("projis") / "data" / "memory-cell-1.75.csv"
    old = projis.probability(None, inputs, known=path, rng=1, **event)
    assert new.reliable
    assert old.reliable
    assert abs(new.value - old.value) < 4 * (new.stderr + old.stderr) < new.value


def test_a_broken_deck_shows_the_complaint_of_ngspice(chapter, tmp_path):
    (deck := tmp_path / "cell.cir").write_text(chapter["deck"].replace(".model up_l", ".model up"))
    cell = projis.Program(
        ["ngspice", "-b", "cell.cir"], template=deck, read=chapter["margins"], folder=tmp_path
    )
    with pytest.raises(projis.ModelError, match=r"(?s)Its files are in .*up_l"):
        projis.probability(cell, chapter["inputs"](2), below=0.1, system="any", timeout=30)
    assert list(tmp_path.glob("*/run-000001/cell.cir"))
