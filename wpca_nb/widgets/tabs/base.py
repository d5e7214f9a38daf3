"""What every tab shares: it is built when first opened, and works only while it is open."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import traitlets

from wpca_nb.model import Model
from wpca_nb.plots.axis import Axis
from wpca_nb.widgets import parts
from wpca_nb.widgets.batches import Feeder
from wpca_nb.widgets.controls import Bindings
from wpca_nb.widgets.host import DRAWING
from wpca_nb.widgets.worker import Job


class Tab(ipw.VBox):
    """A page of a panel. A subclass makes its widgets in `build`, and fills them in `refresh`.

    Attributes
    ----------
    follows
        The state's traits whose change calls for a `refresh`.
    axis
        The model's variable axis. If an update widens the grid, the tab is built again.
    """

    follows: tuple[str, ...] = ("stage",)
    is_open = traitlets.Bool(False)

    def __init__(self, bindings: Bindings, feeder: Feeder) -> None:
        super().__init__()
        self.bindings, self.state, self.feeder = bindings, bindings.state, feeder
        self.topic = f"{type(self).__name__}-{id(self)}"
        self._shape: tuple[int, ...] | None = None
        self._stale = True
        bindings.watch(self._changed, *self.follows)

    def build(self, model: Model) -> list[ipw.Widget]:
        """Make the tab's contents."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Show the present state. Anything slow goes through `later`."""

    def later(self, function: Callable[[Job], object], activity: str, part: str = "") -> None:
        """Run `function` on the views' thread, in place of any earlier request for this part."""
        self.state.worker.submit(self.topic + part, function, activity, lane="views")

    def button(self, text: str, tooltip: str, action: Callable[[], object], **options: Any) -> Any:
        """A button whose errors show in the panel."""
        return parts.button(text, tooltip, self.bindings.guarded(action), **options)

    def menu(self, text: str, tooltip: str, action: Callable[[Any], object], width: int) -> Any:
        """An empty dropdown that calls `action` with the user's choice."""
        menu = ipw.Dropdown(**parts.captioned(text, tooltip), layout={"width": f"{width}px"})
        return self.bindings.on_input(menu, action)

    def offer_components(self, menu: ipw.Dropdown, model: Model, default: int = 1) -> int:
        """Let a dropdown choose among the model's components, and return its choice."""
        options = tuple(range(1, model.n_components + 1))
        if menu.options != options:
            value = min(menu.value or default, model.n_components)
            self.bindings.show(menu, options=options, value=value)
        return int(menu.value)

    @traitlets.observe("is_open")
    def _opened(self, change: Any) -> None:
        if not change.new:
            self.state.worker.forget(self.topic)
        elif self._stale:
            self._changed()

    def _changed(self) -> None:
        with DRAWING:
            self._stale = not self.is_open
            if self._stale:
                return
            model = self.state.model
            if model.summary.grid.shape == self._shape:
                self.refresh()
                return
            old, self.axis = list(parts.descendants(self)), Axis(model.mean)
            children, self._shape = self.build(model), model.summary.grid.shape
            self.refresh()
            self.children = children
            parts.close_all(old)
            if self.bindings.displayed:
                parts.push_figures(self)
