"""The Python that reproduces a panel's model."""

from __future__ import annotations

import keyword
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from wpca_nb.model import Settings

#: Stands in a line for the variable that receives the model.
MODEL = "\0"
#: Names that the code itself assigns. A user's variable of that name would be overwritten.
_TAKEN = ("wp", "tuning", "pinned", "replayed")


def name_of(value: Any, default: str) -> str:
    """The notebook's variable that holds `value`, or `default`."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    for name, held in list(shell.user_ns.items()) if shell else ():
        usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if held is value and usable and not name.startswith(("_", *_TAKEN)):
            return name
    return default


def literal(value: Any, default: str) -> str:
    """A plain value written out, and anything else by its name."""
    if isinstance(value, tuple | list) and all(isinstance(item, str) for item in value):
        return repr(tuple(map(str, value)))
    for kind in (bool, int, float, str):
        if isinstance(value, kind) and str(value) not in ("nan", "inf"):
            return repr(kind(value))
    return "None" if value is None else name_of(value, default)


def keywords(values: Mapping[str, Any]) -> list[str]:
    """``name=value`` for each entry."""
    return [f"{name}={literal(value, name)}" for name, value in values.items()]


@dataclass(frozen=True)
class Recipe:
    """Code in two parts: what made the covariance, and the solve that a slider replaces.

    Attributes
    ----------
    history
        Lines that stay.
    function, arguments
        How the solve's call begins, such as ``wp.fit`` and ``data``.
    inherited
        The settings that the call has unless it names others.
    solve
        The present solve's lines.
    """

    function: str
    arguments: tuple[str, ...] = ()
    inherited: Settings = Settings()  # noqa: RUF009 (it is frozen)
    history: tuple[str, ...] = ()
    solve: tuple[str, ...] = ()

    def solved(
        self, settings: Settings, start: str | None = None, before: Iterable[str] = ()
    ) -> Recipe:
        """With a new solve. `start` is an expression, and `before` the lines that define it."""
        named = {
            name: value
            for name, value in vars(settings).items()
            if name in ("n_components", "xi")
            or value != getattr(self.inherited, name)
            or (name == "solver" and value != "auto")
        }
        arguments = [*self.arguments, *keywords(named), *([f"start={start}"] if start else [])]
        return replace(self, solve=(*before, f"{MODEL} = {self.function}({', '.join(arguments)})"))

    def flipped(self, components: list[int]) -> Recipe:
        """With some signs reversed after the solve."""
        line = f"{MODEL} = {MODEL}.flip({components})"
        return replace(self, solve=(*self.solve, line)) if components else self

    def updated(self, batch: str, settings: Settings) -> Recipe:
        """With a batch added. From here on, a solve is a `refit`."""
        history = (*self.history, *self.solve, f"{MODEL} = {MODEL}.update({batch})")
        return Recipe(f"{MODEL}.refit", inherited=settings, history=history)

    def lines(self, variable: str) -> list[str]:
        """The code, leaving the model in `variable`."""
        lines = [line.replace(MODEL, variable) for line in (*self.history, *self.solve)]
        return [line for line in lines if line != f"{variable} = {variable}"]

    @property
    def code(self) -> str:
        lines = self.lines("model") or ["# The panel shows `model` as it was given."]
        return "\n".join(["import wpca_nb as wp", *lines])
