"""``explain``: which rule was applied to which subexpression, as text and as LaTeX."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cvxpy as cp

from dcopt.model.decomposition import decomposer_for
from dcopt.model.program import scalar_form
from dcopt.model.rewriting import Application
from dcopt.model.text import shorten, write


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """How an expression was split.

    Attributes:
        expression: what was split; for a problem, its objective.
        g, h: the convex parts that :func:`decompose` returns.
        steps: the rules in the order of their use. Each has ``rule``, ``before`` and ``after``.
        constraints: for a problem, one explanation for each constraint that is not convex.
        title: says which part of a problem this is.
    """

    expression: cp.Expression
    g: cp.Expression
    h: cp.Expression
    steps: tuple[Application, ...]
    constraints: tuple[Explanation, ...] = ()
    title: str = "expression"
    _rewritten: cp.Expression | None = None

    def __repr__(self) -> str:
        width = max((len(step.rule) for step in self.steps), default=0)
        lines = [f"{self.title}: {_short(self.expression)}"]
        for number, step in enumerate(self.steps, 1):
            outcome = f"is {_kind(step)}" if _is_leaf(step) else f"=  {_short(step.after)}"
            lines.append(f"{number:3}. {step.rule:{width}}  {_short(step.before)}  {outcome}")
        lines += [f"  g = {_short(self.g)}", f"  h = {_short(self.h)}"]
        return "\n\n".join(["\n".join(lines), *map(repr, self.constraints)])

    def latex(self) -> str:
        """The same account as an ``aligned`` environment, for use in math mode."""
        lines = [line for part in (self, *self.constraints) for line in part._latex_lines()]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _latex_lines(self) -> list[str]:
        lines = [rf"f &= {write(self.expression, True)} && {_words(self.title)}"]
        for step in self.steps:
            if step.rule == "linear" and step.before is self._rewritten:
                # In full, it would repeat f, g and h on one line.
                lines.append(f"f &= g - h && {_words(step.rule)}")
                continue
            outcome = (
                rf"\;{_words('is ' + _kind(step))}"
                if _is_leaf(step)
                else f"= {write(step.after, True)}"
            )
            lines.append(f"{write(step.before, True)} &{outcome} && {_words(step.rule)}")
        return [*lines, f"g &= {write(self.g, True)}", f"h &= {write(self.h, True)}"]

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"


def _short(expr: cp.Expression) -> str:
    return shorten(write(expr), 300)


def _letters(expr: cp.Expression) -> list[str]:
    """What is left of the text when grouping and signs are taken away."""
    return [letter for letter in write(expr) if letter not in "()+- "]


def _words(text: str) -> str:
    return rf"\text{{{''.join(c if c.isalnum() or c in ',=' else ' ' for c in text)}}}"


def _is_leaf(step: Application) -> bool:
    return step.after is step.before


def _kind(step: Application) -> str:
    return "convex" if step.before.is_convex() else "concave"


def _explain(expr: cp.Expression, constraints: Sequence[cp.Constraint], title: str) -> Explanation:
    decomposer = decomposer_for(expr, constraints)
    g, h = decomposer.split(expr)
    # A subexpression that is used with both signs is split twice, but told once.
    steps, seen = [], set()
    for step in decomposer.applied:
        if (key := (step.rule, id(step.before))) not in seen:
            seen.add(key)
            if step.rule != "linear" or _letters(step.before) != _letters(step.after):
                steps.append(step)
    return Explanation(expr, g, h, tuple(steps), (), title, decomposer.rewrite(expr))


def explain(
    subject: cp.Expression | cp.Problem, constraints: Sequence[cp.Constraint] = ()
) -> Explanation:
    """Show how :func:`decompose` splits an expression, or a problem's objective and constraints.

    Print the result for text, or call its ``latex()``. A notebook typesets it.
    """
    if not isinstance(subject, cp.Problem):
        return _explain(subject, constraints, "expression")
    constraints = [*subject.constraints, *constraints]
    parts = []
    for number, constraint in enumerate(subject.constraints):
        for expr, equal in scalar_form(constraint) or ():
            title = f"constraint {number}, {'zero' if equal else 'at most zero'}"
            if not expr.is_affine():
                part = _explain(expr, constraints, title)
                if equal or not part.h.is_affine():
                    parts.append(part)
    title = "maximise" if isinstance(subject.objective, cp.Maximize) else "minimise"
    return replace(_explain(subject.objective.expr, constraints, title), constraints=tuple(parts))
