import numpy as np
import pytest

from projis import tables


def test_text_stays_text_in_html():
    table = tables.Table('"><b>', {"<script>": {"<i>": "<img src=x>"}})
    page = table._repr_mimebundle_()["text/html"]
    assert not any(tag in page for tag in ("<script>", "<i>", "<img", "<b>"))
    assert "&lt;script&gt;" in page


def test_the_bootstrap_error_of_a_median():
    entry = tables.bootstrap(np.median, np.random.default_rng(0).normal(size=4000))
    assert entry.stderr == pytest.approx(np.sqrt(np.pi / 2 / 4000), rel=0.3)


def test_an_entry_that_cannot_fail_or_is_nan_is_refused():
    for arguments in [(1.0, None, None), (np.nan, 0, 1), (1.0, 0, np.inf)]:
        with pytest.raises(ValueError, match="finite"):
            tables.Entry(*arguments)


def test_zero_is_printed():
    assert str(tables.Table("t", {"r": {"c": 0.0}})).split()[-1] == "0"
