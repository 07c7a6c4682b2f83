"""The numbers of a subproblem that change with the point, on a pattern that does not."""

from __future__ import annotations

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from dcopt.local.backend import Data, Layout
from dcopt.local.majoriser import Majoriser, Row
from dcopt.model.arrays import Array, Index, add_up
from dcopt.model.forms import Form, stack, total
from dcopt.model.graph import Graph, Tape
from dcopt.model.space import Space

_ORDER = {"equal": 0, "hard": 1, "soft": 2}
_FAR = 100.0


def variables_of(majoriser: Majoriser, space: Space) -> list[cp.Variable]:
    """The variables that tangents touch: the user's first, then the majoriser's own."""
    added = {id(variable): variable for row in majoriser.rows for _, variable in row.terms}
    return [*space.variables, *added.values()]


class Tangents:
    """The rows and the linear cost of the subproblem, over those variables and then the slacks.

    Attributes:
        soft: for each slack, the requirement and the entry of it that the slack relaxes.
    """

    def __init__(self, majoriser: Majoriser, space: Space, graph: Graph) -> None:
        for lift in majoriser.lifts.values():
            graph.define(lift.handle, lift.source)
        rows = sorted(majoriser.rows, key=lambda row: _ORDER[row.kind])
        forms = [_form(row, graph) for row in rows]
        linearised = majoriser.linearised
        cost = Form.constant(np.zeros(1)) if linearised is None else graph.form(linearised)
        places = stack([graph.form(v) for v in variables_of(majoriser, space)]).cols
        self._tape = Tape(graph, stack([*forms, cost]))
        self._count = sum(form.size for form in forms)
        self.soft = [
            (row.requirement, entry)
            for row, form in zip(rows, forms, strict=True)
            if row.kind == "soft"
            for entry in range(form.size)
        ]

        # A slope on a lifted argument goes to its upper bound if positive, and to its lower if not.
        rising = np.full(graph.width, -1)
        rising[places] = np.arange(len(places))
        plain, falling = rising >= 0, np.full(graph.width, -1)
        for lift in majoriser.lifts.values():
            for way, bound in lift.bounds.items():
                columns = rising if way > 0 else falling
                columns[graph.form(lift.handle).cols] = rising[graph.form(bound).cols]
        owners, cols = self._tape.pattern
        up, down = np.flatnonzero(rising[cols] >= 0), np.flatnonzero(falling[cols] >= 0)
        self._sources = np.r_[up, down]
        self._floor = np.r_[np.where(plain[cols[up]], -np.inf, 0.0), np.full(len(down), -np.inf)]
        self._ceiling = np.r_[np.full(len(up), np.inf), np.zeros(len(down))]
        owners, targets = owners[self._sources], np.r_[rising[cols[up]], falling[cols[down]]]
        self._in_cost = owners == self._count
        self._cost_columns = targets[self._in_cost]

        slack: Index = np.arange(len(self.soft))
        self._slack_entries = np.full(2 * len(slack), -1.0)
        self.layout = Layout(
            rows=np.r_[
                owners[~self._in_cost], self._count - len(slack) + slack, self._count + slack
            ],
            cols=np.r_[targets[~self._in_cost], len(places) + slack, len(places) + slack],
            equations=sum(f.size for r, f in zip(rows, forms, strict=True) if r.kind == "equal"),
            height=self._count + len(slack),
            width=len(places) + len(slack),
        )

    def at(
        self, point: Array, prices: Array, margin: float, violation: Callable[[], float] = float
    ) -> Data | None:
        """The subproblem at ``point``, with a price on each slack. None if it is not finite.

        ``violation`` gives the largest violation at the point, and is seldom called.
        """
        values, slopes, w = self._tape.tangent(point, margin)
        owners, cols = self._tape.pattern
        with np.errstate(all="ignore"):
            intercepts = values - add_up(owners, slopes * w[cols], len(values))
        if not np.isfinite(intercepts).all():
            return None
        soft = slice(self._count - len(self.soft), self._count)
        if values[soft].max(initial=0.0) > _FAR:
            # A slack far larger than all else defeats the solver. Ask for less at a time.
            reach = add_up(owners, np.abs(slopes) * (1 + np.abs(w[cols])), len(values))[soft]
            surplus = np.minimum(values[soft], violation()) - _FAR * (1 + reach)
            intercepts[soft] -= np.maximum(surplus, 0.0)
        entries = np.minimum(np.maximum(slopes[self._sources], self._floor), self._ceiling)
        cost = add_up(self._cost_columns, entries[self._in_cost], self.layout.width)
        cost[len(cost) - len(prices) :] = prices
        return Data(
            cost=cost,
            constant=float(intercepts[-1]),
            entries=np.concatenate([entries[~self._in_cost], self._slack_entries]),
            limits=np.concatenate([-intercepts[:-1], np.zeros(len(prices))]),
            centre=point,
        )


def _form(row: Row, graph: Graph) -> Form:
    terms = [graph.form(variable).scaled(float(weight)) for weight, variable in row.terms]
    if row.expr is not None:
        terms.append(graph.form(row.expr).scaled(float(row.sign)))
    return total(terms)
