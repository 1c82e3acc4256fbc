"""The report of a result, in the real browser and on paper."""

import io

import numpy as np
import pytest
from pypdf import PdfReader
from scipy import stats

import projis

HOSTILE = ["<script>document.title = 'run'</script>", "$a$ & <img src=x onerror=alert(1)>"]


def two_inputs():
    inputs = dict.fromkeys(HOSTILE, stats.norm())

    def model(**x):
        return dict(zip(HOSTILE, x.values(), strict=True))

    return projis.probability(model, inputs, above=3, system="any", budget=50, rng=0)


def many_outputs():
    loads = np.random.default_rng(0).standard_normal((8, 400)) / 3
    return projis.probability(lambda x: x @ loads, 8, above=7, system="any", budget=80, rng=0)


@pytest.mark.parametrize("make", [two_inputs, many_outputs])
def test_a_report_stands_alone_and_prints(chromium, tmp_path, make):
    result = projis.Estimate.from_json(make().to_json())
    path, page, events = (
        result.report(tmp_path / "r.html", title=HOSTILE[1]),
        chromium.new_page(),
        [],
    )
    page.on(
        "request", lambda request: request.url.startswith("data:") or events.append(request.url)
    )
    page.on("console", lambda note: events.append(note.text))
    page.on("dialog", lambda dialog: events.append(dialog.message))
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.title() == page.inner_text("h1") == HOSTILE[1]
    assert (HOSTILE[0] in page.inner_text("body")) == (make is two_inputs)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
    for width in 1280, 360:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    printed = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
    assert len(printed) <= 6
    assert "share of" in " ".join(" ".join(sheet.extract_text() for sheet in printed).split())
    page.close()
