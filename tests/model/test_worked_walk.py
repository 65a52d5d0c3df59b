"""The worked walk of docs/internals/maths.md is what the paper's equations and the code give."""

import doctest
import re
from fractions import Fraction
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "internals" / "maths.md"


def test_its_examples_print_what_it_shows():
    failed, tried = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert (failed, tried) == (0, 6)


def test_its_table_follows_equation_8():
    text = PAGE.read_text(encoding="utf-8").partition("### A worked walk")[2].partition("\n## ")[0]
    listed = re.search(r"^\[\(.*", text, re.M)[0]
    intervals = [(int(a), int(b)) for a, b in re.findall(r"\((\d+), (\d+)\)", listed)]
    rows = [line.split(" | ") for line in re.findall(r"^\| (\d.*)", text, re.M)]
    assert len(rows) == 3
    for estimate, shown, mean, pinned_mean, _ in rows:
        nu_bar = Fraction(estimate)
        x = [min(max(nu_bar, a), b) for a, b in intervals]
        pinned = [each for each in x if each != nu_bar]
        assert shown == ", ".join(f"**{each}**" if each in pinned else str(each) for each in x)
        assert Fraction(mean) == Fraction(sum(x), len(x))
        assert Fraction(pinned_mean) == Fraction(sum(pinned), len(pinned))
    assert mean == estimate
