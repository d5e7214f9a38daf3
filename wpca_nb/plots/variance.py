"""The scree plot."""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool

from wpca_nb.model import Model
from wpca_nb.plots.arguments import expect_model
from wpca_nb.plots.style import GREY, colors, new_figure, whole_number_ticks


def _shares(model: Model | None) -> dict[str, Any]:
    percent = np.empty(0) if model is None else 100 * model.explained_variance_ratio.values
    return {"x": np.arange(1, percent.size + 1), "y": percent, "total": percent.cumsum()}


class ScreeChart:
    """Each component's share of the variance as a bar, and a reference's as a dash."""

    def __init__(self, **options: Any) -> None:
        defaults = {"title": "Variance explained", "tools": "save"}
        self.figure = new_figure("scree", x="component", y="% of variance", **(defaults | options))
        self._bars = ColumnDataSource(_shares(None) | {"color": []}, name="scree_bars")
        self._ghosts = ColumnDataSource(_shares(None), name="scree_ghosts")
        bars = self.figure.vbar("x", 0.7, "y", source=self._bars, color="color")
        self.figure.scatter(source=self._ghosts, marker="dash", size=16, color=GREY, line_width=3)
        tips = [("component", "@x"), ("share", "@y{0.00}%"), ("with those before", "@total{0.00}%")]
        self.figure.add_tools(HoverTool(renderers=[bars], tooltips=tips, visible=False))
        self.figure.xgrid.visible = False
        self.figure.yaxis[0].ticker.desired_num_ticks = 4
        whole_number_ticks(self.figure.xaxis[0])

    def draw(self, model: Model, reference: Model | None = None) -> None:
        shares = _shares(model)
        self._bars.data = shares | {"color": colors(shares["x"].size)}
        if reference is not None or len(self._ghosts.data["x"]):
            self._ghosts.data = _shares(reference)


def scree(model: Model, *, reference: Model | None = None) -> Any:
    """The share of the variance that each component explains, beside a `reference` model's."""
    expect_model(model)
    if reference is not None:
        expect_model(reference, "reference")
    chart = ScreeChart(height=260, max_width=520)
    chart.draw(model, reference)
    return chart.figure
