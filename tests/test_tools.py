import pytest

from tools.extension import repository_buttons
from tools.student import without_solutions


def test_buttons_appear_only_with_an_address():
    assert repository_buttons("", "main", "start/index.ipynb") == []
    source, binder = repository_buttons("https://example.org/a/b.git", "main", "start/index.ipynb")
    assert source["url"] == "https://example.org/a/b"
    assert binder["url"].endswith(
        "example.org%2Fa%2Fb/main?urlpath=lab/tree/notebooks/start/index.ipynb"
    )


def test_a_solution_that_cannot_be_cut_out_stops_the_student_edition():
    assert (
        without_solutions("Ask.\n```{solution-start} a\n```\n42\n```{solution-end}\n```\n")
        == "Ask.\n"
    )
    with pytest.raises(ValueError, match="solution-start"):
        without_solutions("```{solution} a\n42\n```\n")
