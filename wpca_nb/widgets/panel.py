"""The panel: controls, tabs and code, around one shared state."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import ipywidgets as ipw
import traitlets

from wpca_nb.widgets import suggestions
from wpca_nb.widgets.batches import Feeder
from wpca_nb.widgets.controls import Bindings, Controls
from wpca_nb.widgets.parts import Frame, Note
from wpca_nb.widgets.recipe import name_of
from wpca_nb.widgets.state import State
from wpca_nb.widgets.tabs import TABS


class Shared(traitlets.TraitType):
    """A trait that lives in the panel's state, so that all panels on that state agree."""

    def get(self, obj: Any, cls: Any = None) -> Any:
        return getattr(obj.state, str(self.name))

    def set(self, obj: Any, value: Any) -> None:
        if obj.state.worker.closed:
            raise traitlets.TraitError("This panel is closed. Make a new one with wp.explore.")
        setattr(obj.state, str(self.name), value)


class Panel(Frame):
    """A live view of a weighted PCA, made by `wpca_nb.explore`.

    Setting an attribute moves its control and starts a solve in the background; `wait` for it.

    Attributes
    ----------
    xi, n_components, solver, n_iter, n_refine, tol, smooth
        The settings of `fit`. A bad value raises `traitlets.TraitError` and changes nothing.
    start
        "default", "random", "a-priori" or "pinned". Set it to a model or an array to make
        that the a-priori start, which `apriori` then holds.
    model
        The last good `Model`.
    pinned
        The model kept by `pin`, or None.
    selected
        The labels of the selected spectra, as a list.
    hidden
        The window (from, to) that the Spectra tab keeps from the model, or None.
    tuning
        The result of `suggest`, or None.
    tab
        The name of the open tab.
    """

    xi, n_components, solver, n_iter, n_refine, tol, smooth = (Shared() for _ in range(7))
    start, apriori, selected, hidden = (Shared() for _ in range(4))
    model, pinned, tuning = (Shared(read_only=True) for _ in range(3))
    tab = traitlets.Unicode()

    def __init__(self, state: State, tabs: Sequence[str], owner: Panel | None = None) -> None:
        self.state, self._owner = state, owner
        self.feeder: Feeder = Feeder(state) if owner is None else owner.feeder
        self._followers: list[Panel] = []
        self._bindings = Bindings(state)
        super().__init__()
        if owner is None:
            self.feeder.panel_name = lambda: name_of(self, "panel")
        else:
            owner._followers.append(self)
        self.tabs = {name: TABS[name](self._bindings, self.feeder) for name in tabs}
        self._code = Note()
        controls = Controls(self._bindings, solver=bool({"tune", "convergence"} & set(tabs)))
        self.children = [controls, self._pages(), self._code]
        self._shared = [name for name, trait in self.traits().items() if isinstance(trait, Shared)]
        state.observe(self._relay, self._shared)
        self._bindings.watch(self._show_code, "stage")
        self._show_code()
        self.tab = tabs[0]

    @property
    def code(self) -> str:
        """Python that reproduces `model`, in the notebook's own names for the data."""
        return str(self.state.stage.recipe.code)

    @property
    def busy(self) -> bool:
        """Whether any work is running or waiting."""
        return bool(self.state.worker.activities)

    @property
    def messages(self) -> list[str]:
        """The errors and warnings on show."""
        return [text for text, _ in self.state.worker.messages]

    @property
    def batches(self) -> list[Any]:
        """Every batch that was fed or queued."""
        return list(self.feeder.batches)

    def wait(self, timeout: float | None = None) -> None:
        """Block until the panel is idle. Then raise any new error, or give any new warnings."""
        self.state.worker.wait(timeout)

    def set(self, **settings: Any) -> None:
        """Change several settings with one solve. If one is refused, none changes."""
        self.state.set(**settings)

    def stop(self) -> None:
        """Abandon the running work. The settings return to those of `model`."""
        self.state.stop()

    def pin(self) -> None:
        """Keep `model` as ghost curves, with the angles to it, and as a possible start."""
        self.state.pin()

    def unpin(self) -> None:
        """Forget the pinned model."""
        self.state.unpin()

    def suggest(self) -> None:
        """Cross-validate the rank and xi with `wpca_nb.tune`, and draw the error surface."""
        suggestions.suggest(self.state)

    def apply(self, *, n_components: int | None = None, xi: float | None = None) -> None:
        """Take the calibrated model at a point of that surface; by default, the best."""
        suggestions.apply(self.state, n_components, xi)

    def feed(
        self, batch: Any = None, *, sigma: Any = None, ivar: Any = None, weights: Any = None
    ) -> None:
        """Update the model with `batch`, or with the next one in the queue."""
        self.feeder.feed(batch, sigma=sigma, ivar=ivar, weights=weights)

    def queue(self, batches: Iterable[Any]) -> None:
        """Let batches wait for `feed` and the Updates tab's buttons."""
        self.feeder.enqueue(batches)

    def replay(self, n_batches: int = 10) -> None:
        """Start again from the first of `n_batches` parts of the data, and queue the others."""
        self.feeder.replay(n_batches)

    def undo(self) -> None:
        """Go back to the model and the settings from before the last batch or replay."""
        self.feeder.undo()

    def close(self) -> None:
        """Remove the panel and end its threads. Tabs made from it close too; `model` stays."""
        if self.comm is None:
            return
        if self._owner is None:
            self.state.worker.close()
        for follower in self._followers:
            follower.close()
        self._bindings.release()
        self.state.unobserve(self._relay, self._shared)
        for tab in self.tabs.values():
            tab.is_open = False
        super().close()

    def _repr_mimebundle_(self, **kwargs: Any) -> Any:
        self._bindings.displayed = True
        return super()._repr_mimebundle_(**kwargs)

    def _pages(self) -> ipw.Widget:
        names, pages = list(self.tabs), list(self.tabs.values())
        if len(pages) == 1:
            return pages[0]
        book = ipw.Tab(pages, titles=[name.title() for name in names])
        book.observe(lambda change: setattr(self, "tab", names[change.new or 0]), "selected_index")
        self.observe(lambda change: setattr(book, "selected_index", names.index(change.new)), "tab")
        return book

    @traitlets.validate("tab")
    def _check_tab(self, proposal: Any) -> str:
        if (name := proposal.value.lower()) not in self.tabs:
            raise traitlets.TraitError(f"tab must be one of {list(self.tabs)}; got {name!r}.")
        return str(name)

    @traitlets.observe("tab")
    def _open_tab(self, change: Any) -> None:
        for name, tab in self.tabs.items():
            tab.is_open = name == change.new

    def _relay(self, change: Any) -> None:
        self.notify_change(traitlets.Bunch(change, owner=self))

    def _show_code(self) -> None:
        self._code.show_code(self.code)
