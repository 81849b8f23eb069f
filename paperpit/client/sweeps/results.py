"""Holds a sweep's runs, as a sequence and as a table."""

import os
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, overload

from paperpit.client import tables
from paperpit.client.errors import BadInput, NoMatch
from paperpit.client.sweeps import page
from paperpit.client.sweeps.figures import FIGURES, FLATTERED, Run, figure_named, shown

_FAILURES_PRINTED = 20


class Sweep(Sequence[Run]):
    """The runs, in the grid's order. Print it, or show it in a notebook."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = list(runs)
        names = dict.fromkeys(name for run in runs for name in run.params)
        # This gives each parameter a column that no figure has.
        self._columns = {name: f"{name}_param" if name in (*FIGURES, "error") else name for name in names}

    @overload
    def __getitem__(self, at: int) -> Run: ...
    @overload
    def __getitem__(self, at: slice) -> list[Run]: ...
    def __getitem__(self, at: int | slice) -> Run | list[Run]:
        return self._runs[at]

    def __len__(self) -> int:
        return len(self._runs)

    def best(self, by: str = "pnl") -> Run:
        """Returns the run with the highest figure, or the lowest for a risk or a cost. It is flattered.

        A run that never traded is chosen only if none did.
        """
        sign = figure_named(by).sign
        if not (runs := [run for run in self if run.figure(by) is not None]):
            raise NoMatch(f"no run has a figure for {by}")
        return max(runs, key=lambda run: (bool(run.report and run.report.round_trips), sign * run.figure(by)))

    def to_pandas(self) -> Any:
        """Returns a DataFrame with a row for each run: its parameters, its figures and any error."""
        rows = [
            SimpleNamespace(
                **{column: run.params.get(name) for name, column in self._columns.items()},
                **{name: run.figure(name) for name in FIGURES},
                error=run.failure,
            )
            for run in self
        ]
        frame = tables.as_frame(rows, [*self._columns.values(), *FIGURES, "error"])
        return frame.astype({name: float for name in FIGURES if frame[name].isna().any()})

    def save(
        self, path: str | os.PathLike[str], *, axes: Sequence[str] | None = None, by: str = "pnl"
    ) -> None:
        """Writes a page if the name ends in .html, and otherwise the printed table.

        The heat map shows the figure `by` over the two parameters in `axes`, or the first two that vary.
        """
        figure_named(by)
        if axes is not None and not len(axes) == len(self._columns.keys() & axes) == 2:
            raise BadInput(f"axes: {axes!r:.60} is not two of {', '.join(self._columns)}")
        is_page = Path(path).suffix.lower() in (".html", ".htm")
        text = page.as_html(self, list(self._columns), axes, by) if is_page else repr(self)
        Path(path).write_text(text + "\n", encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        figures = [name for name in FIGURES if any(run.figure(name) is not None for run in self)]
        rows = [
            SimpleNamespace(
                **{column: str(run.params.get(name, "-")) for name, column in self._columns.items()},
                **{name: shown(name, run.figure(name)) for name in figures},
            )
            for run in self
        ]
        columns = [*self._columns.values(), *figures]
        lines = [tables.as_text(page.heading(self), rows if columns else [], columns)]
        lines += [f"Failed: {run.label}: {run.failure}" for run in self if run.failure][:_FAILURES_PRINTED]
        return "\n".join(lines + [FLATTERED.format(runs=len(self))] * (len(self) > 1))

    def _repr_html_(self) -> str:
        return page.as_html(self, list(self._columns), None, "pnl")
