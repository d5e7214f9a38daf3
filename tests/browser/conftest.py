"""One JupyterLab server and one browser serve all the browser tests."""

from contextlib import ExitStack

import pytest

from tests.browser.harness import ChromiumMissing, open_lab


@pytest.fixture(scope="package")
def lab():
    with ExitStack() as stack:
        try:
            running = stack.enter_context(open_lab())
        except ChromiumMissing as missing:
            pytest.skip(str(missing))
        yield running
