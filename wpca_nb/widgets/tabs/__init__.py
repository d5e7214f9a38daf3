"""The tabs of a panel, by name."""

from wpca_nb.widgets.tabs.base import Tab
from wpca_nb.widgets.tabs.convergence import ConvergenceTab
from wpca_nb.widgets.tabs.playground import PlaygroundTab
from wpca_nb.widgets.tabs.spectra import SpectraTab
from wpca_nb.widgets.tabs.tune import TuneTab
from wpca_nb.widgets.tabs.updates import UpdatesTab

TABS: dict[str, type[Tab]] = {
    "tune": TuneTab,
    "convergence": ConvergenceTab,
    "spectra": SpectraTab,
    "updates": UpdatesTab,
    "playground": PlaygroundTab,
}
