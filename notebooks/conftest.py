"""For the test run only: notebook 9 reads a local folder or is skipped, and never downloads."""

import os

import pytest

from tests.conftest import pytest_runtest_makereport  # noqa: F401 (CI may skip nothing here either)
from tests.notebooks import course


def pytest_runtest_setup(item):
    if item.path == course.REAL_QUASARS and course.quasar_folder() is None:
        pytest.skip(course.NO_QUASARS)
    os.environ.update(course.offline_environment())
