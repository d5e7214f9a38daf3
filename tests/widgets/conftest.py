import pytest

import wpca_nb as wp


@pytest.fixture(scope="session")
def spectra():
    return wp.datasets.quasars(80, n_wavelengths=60)


@pytest.fixture
def explore():
    """`wp.explore`, with every panel closed after the test."""
    panels = []

    def open_panel(*arguments, **options):
        panels.append(wp.explore(*arguments, **options))
        return panels[-1]

    yield open_panel
    for panel in panels:
        panel.close()
