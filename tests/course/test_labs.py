"""The labs' checks pass the solutions, and catch the stubs and the usual mistakes."""

import re

import pytest

from tools import labs

#: A lab, a piece of its solution, the mistake in its place, and what the student is then told.
MISTAKES = [
    (1, "beta**2 / 2 - beta * x", "beta * x - beta**2 / 2", "Is your ratio f/g"),
    (1, " / np.sqrt(len(weights))", "", "falls as the sample grows"),
    (1, "n * np.log(mean)", "np.log(mean)", "its own ratio"),
    (2, "for _ in range(30)", "for _ in range(1)", "do you iterate"),
    (2, "np.sqrt(1 - step**2) * x", "x", "must preserve f"),
    (3, "log_weights - log_weights.max()", "log_weights", "common factor must cancel"),
    (3, "np.exp(m @ m / 2 - x @ m)", "np.ones(len(x))", "come from the proposal"),
    (4, "np.argsort(values - 1 - np.log(values))", "np.argsort(values)", "largest variance"),
    (4, " + np.log(root.diagonal()).sum()", "", "lacks a constant factor"),
    (5, "np.log(rng.random(len(x))) <", "0 <", "sometimes go downhill"),
    (5, " / chains.var()", "", "on any scale"),
    (6, "tails.sum() / (x > betas).sum(axis=1)", "np.full(N, tails.sum())", "in two ways"),
    (6, " / kept[rows]", "", "also stands for those"),
]
NUMBERS = range(1, 7)


def cells(number):
    notebook = labs.read(labs.SOURCES / f"lab{number}.md")
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def run(number, name="your name", change=str):
    space = {}
    for cell in cells(number):
        exec(change(cell.source.replace("your name", name)), space)
    return space


@pytest.mark.parametrize("number", NUMBERS)
def test_the_solutions_pass_and_each_student_has_numbers_of_their_own(number, capsys):
    printed = set()
    for name in "Ada", "Émile":
        run(number, name)
        printed.add(capsys.readouterr().out)
    assert len(printed) == 2
    assert sum(cell.metadata.get("nbgrader", {}).get("points", 0) for cell in cells(number)) == 10


@pytest.mark.parametrize("number", NUMBERS)
def test_every_check_fails_on_the_stubs(number):
    space = {}
    for cell in cells(number)[:-1]:
        stub = re.sub("(?s)### BEGIN.*END SOLUTION", "raise NotImplementedError", cell.source)
        if cell.metadata.get("nbgrader", {}).get("grade"):
            with pytest.raises(NotImplementedError):
                exec(stub, space)
        else:
            exec(stub, space)


@pytest.mark.parametrize(("number", "right", "wrong", "advice"), MISTAKES)
def test_a_usual_mistake_is_explained(number, right, wrong, advice):
    def spoil(source):
        return source.replace(right, wrong) if "BEGIN SOLUTION" in source else source

    with pytest.raises(AssertionError, match=advice):
        run(number, change=spoil)
