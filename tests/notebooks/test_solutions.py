"""Every folded solution runs, after its own notebook and in that notebook's kernel."""

import socket

import nbformat
import pytest

from tests.notebooks import course


def run_with_solutions(path, folder, quasars=None):
    """The executed notebook. Each solution's own assertions check what its answer claims."""
    book = course.read(path)
    added = [nbformat.v4.new_code_cell(solution) for solution in course.solutions(book)]
    book.cells += added
    course.execute(book, cwd=folder, quasars=quasars)
    assert added and all(cell.execution_count for cell in added)
    assert list(folder.iterdir()) == [], "a notebook leaves no files beside it"
    return book


@pytest.mark.parametrize("path", course.LESSONS, ids=lambda path: path.stem)
def test_the_solutions_hold(path, tmp_path):
    if path == course.REAL_QUASARS and course.quasar_folder() is None:
        pytest.skip(course.NO_QUASARS)
    book = run_with_solutions(path, tmp_path)
    assert "SIMULATED" not in course.printed(*book.cells)


def test_without_the_archive_notebook_9_says_that_it_shows_simulated_spectra(
    tmp_path_factory, monkeypatch
):
    cache = str(tmp_path_factory.mktemp("cache"))
    for name in ("XDG_CACHE_HOME", "HOME", "LOCALAPPDATA"):  # earlier downloads must not be found
        monkeypatch.setenv(name, cache)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        mirror = f"http://127.0.0.1:{closed.getsockname()[1]}"
        book = run_with_solutions(course.REAL_QUASARS, tmp_path_factory.mktemp("run"), mirror)
    first = course.outputs(book)[0]
    assert "Showing simulated spectra" in first.data["text/markdown"]
    shown = course.printed(*book.cells)
    assert "186 SIMULATED quasars" in shown
    assert "real SDSS" not in shown
