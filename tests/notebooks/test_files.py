"""The notebooks as saved: what a reader gets before anything is run."""

import json
import re

import nbformat
import pytest
from nbval.plugin import get_sanitize_patterns

from tests.notebooks import course, refresh

each_lesson = pytest.mark.parametrize("path", course.LESSONS, ids=lambda path: path.stem)
each_file = pytest.mark.parametrize("path", [course.INDEX, *course.LESSONS], ids=lambda p: p.stem)


def links(text):
    return re.findall(r"\]\((?!https?:)([^)#]+)", text)


def sanitised(text):
    rules = (course.ROOT / "tests" / "notebooks" / "sanitize.cfg").read_text(encoding="utf-8")
    for pattern, replacement in get_sanitize_patterns(rules):
        text = re.sub(pattern, replacement, text)
    return text


def test_the_index_lists_the_ten_lessons():
    assert [int(path.name[:2]) for path in course.LESSONS] == list(range(1, 11))
    assert {path.name for path in course.LESSONS} <= set(
        links(course.prose(course.read(course.INDEX)))
    )


@each_file
def test_it_is_small_and_portable(path):
    text = path.read_text(encoding="utf-8")
    nbformat.validate(json.loads(text))
    assert path.stat().st_size < 300_000
    assert "widgets" not in course.read(path).metadata
    assert refresh.WIDGET not in text, "without its kernel, a saved widget shows an error"
    assert "<script" not in text
    assert not re.findall(r"""[\s"'](?:/(?:tmp|home|Users|work|root|var)/|[A-Z]:\\\\)\S*""", text)


@each_file
def test_links_and_images_lead_to_files(path):
    targets = links(course.prose(course.read(path)))
    assert targets
    assert [target for target in targets if not (path.parent / target).is_file()] == []


@each_lesson
def test_a_lesson_has_a_goal_a_guess_and_solved_exercises(path):
    book = course.read(path)
    prose, solutions = course.prose(book), course.solutions(book)
    assert book.cells[0].source.startswith(f"# {int(path.name[:2])}. ")
    assert "**Goal:**" in book.cells[0].source
    assert "**Guess, then try.**" in prose
    assert len(solutions) == prose.count("**Exercise ") >= 2
    assert all("assert " in solution for solution in solutions)


@each_lesson
def test_it_was_saved_after_one_clean_run(path):
    book = course.read(path)
    counts = [cell.execution_count for cell in book.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert "error" not in {output.output_type for output in course.outputs(book)}


@each_lesson
def test_a_reader_without_a_kernel_sees_pictures(path):
    book = course.read(path)
    live = {cell.id for cell in book.cells if course.shows_widget(cell)}
    assert live
    if path == course.REAL_QUASARS:  # SDSS data stay out of the repository
        assert not refresh.stored_pictures(book)
        assert "](../docs/images/" in course.prose(book)
    else:
        assert set(refresh.stored_pictures(book)) == live, "refresh with --pictures"


@each_lesson
def test_a_bold_number_in_the_prose_is_in_the_output_above_it(path):
    """nbval holds the outputs to the code, and this holds the prose to the outputs."""
    shown, after_prose = "", False
    for cell in course.read(path).cells:
        if cell.cell_type == "markdown":
            quoted = re.findall(r"\*\*(-?\d[\d.]*)[%°]?\*\*", cell.source)
            assert set(quoted) <= set(re.findall(r"-?\d+(?:\.\d+)?", shown)), cell.source
        else:
            shown = ("" if after_prose else shown) + course.printed(cell)
        after_prose = cell.cell_type == "markdown"


def test_the_saved_quasars_are_the_real_ones():
    assert course.printed(*course.read(course.REAL_QUASARS).cells).startswith("186 real SDSS")


def test_the_sanitiser_hides_rounding_and_paths_but_no_result():
    assert sanitised("<td>3e-16</td>") == sanitised("<td>0e+00</td>")
    assert sanitised("/tmp/ipykernel_12/345.py:1: Warning") == "<cell>:1: Warning"
    for result in ("<td>67.8%</td>", "<td>-0.32</td>", "<td>2e-03</td>", "residual 1.3e-08", "23°"):
        assert sanitised(result) == result
