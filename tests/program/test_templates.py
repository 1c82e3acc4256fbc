"""What a program's decks look like once they are filled in."""

import codecs
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import projis
from projis._estimator.program.template import Template

NOTHING = [sys.executable, "-S", "-c", ""]


def filled(tmp_path, deck, **point):
    (path := tmp_path / "deck.in").write_bytes(deck)
    return projis.Program(
        NOTHING, template=path, read=lambda f: list((f / "deck.in").read_bytes())
    )(**point)


@given(st.floats(allow_nan=False))
def test_a_value_keeps_all_its_digits(value):
    assert float(Template("deck", b"{{R}}").filled({"R": value})) == value


@pytest.mark.parametrize(
    ("deck", "expected"),
    [
        ("{{R:10.4e}}|{{ R }}|{{R:<6.1f}}|", "2.5000e+00|2.5|2.5   |"),
        ("$R ${R} {R} %s \\1 {{{R}}}", "$R ${R} {R} %s \\1 {2.5}"),
        ("{{1, 2}, {3, 4}} {{1 2}} {{}} {{R}}", "{{1, 2}, {3, 4}} {{1 2}} {{}} 2.5"),
        ("a\r\nb\rc\n{{R}}", "a\r\nb\rc\n2.5"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_all_else_is_left_as_it_is(tmp_path, deck, expected, encoding):
    result = filled(tmp_path, f"* 20 °C\n{deck}".encode(encoding), R=2.5)
    assert bytes(result) == f"* 20 °C\n{expected}".encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-be"])
def test_a_name_may_be_any_text(tmp_path, encoding):
    mark = codecs.BOM_UTF16_BE * encoding.endswith("be")
    deck = mark + "{{höhe}} {{cost $:.0f}} {{a:b}} {{n:3d}}".encode(encoding)
    point = {"höhe": 1.0, "cost $": 2.0, "a:b": 3.0, "n": 4.0}
    assert bytes(filled(tmp_path, deck, **point)) == mark + "1.0 2 3.0   4".encode(encoding)


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (
            b"{{R}}\n{{r}}",
            r"Line 2 of deck.in has the placeholder '\{\{r\}\}', but the inputs are 'R'",
        ),
        (b"{{R:4q}}", "Line 1 of deck.in .* Unknown format"),
        (b"R", "No template uses the input 'R'"),
        (b"{{R:8.4e}}", r"-2.5000e\+00 is wider than 8 characters"),
        (b"{{R:d}}", "-2.5 is not a whole number"),
    ],
)
def test_a_deck_that_does_not_fit_is_refused(tmp_path, deck, message):
    with pytest.raises(projis.ModelError, match=message):
        filled(tmp_path, deck, R=-2.5)


def test_a_binary_file_is_only_copied(tmp_path):
    (path := tmp_path / "mesh").write_bytes(data := b"\0\xff{{noise}}")
    program = projis.Program(
        [*NOTHING, "{{R}}"], template=path, read=lambda f: (f / "mesh").read_bytes() == data
    )
    assert program(R=1.0)
