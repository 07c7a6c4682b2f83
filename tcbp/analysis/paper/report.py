"""The reproduction as one page of Markdown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tcbp.analysis.paper.reproduction import CREDIT, PROBABILITY_CASE, Reproduction
from tcbp.policies.display import decimal

if TYPE_CHECKING:
    import pandas as pd

TITLES = {
    2: "Table 2: γ⁺ = 1, and γ⁻ varies",
    3: "Table 3: γ⁻ = 1, and γ⁺ varies",
    4: "Table 4: no short sales",
}
_SOURCES = """\
- **printed**: the numbers in the paper.
- **stated**: what the paper's formulas give. This is what `tcbp.solve` computes.
- **variant**: the formulas with two slips that account for the printed numbers. F's last term
  lacks its factor ρ(t+1), and K⁻ is sought in the cone A instead of −A. Its funds are local
  minima without a certificate, and are no equilibrium of the model.

The deviation of a row is its largest relative distance from the printed a, b and sum of K, over
both sides. A nonzero value against a printed zero counts as 100 %."""


def verdicts(result: Reproduction) -> list[str]:
    """One sentence on the proofs, and one on the variant."""
    stages = sum(len(solved.stated.stages) for solved in result.cases.values())
    failed = sum(not solved.verified for solved in result.cases.values())
    proofs = (
        f"certified: all {stages} stages of the stated model are globally optimal on these "
        f"{len(result.market.returns):,} scenarios, and the checker accepts their proofs"
    )
    if failed:
        proofs = f"not certified: {failed} of {len(result.cases)} policies lack a complete proof"
    variant = result.agreement.loc["variant"]
    return [
        f"The variant reproduces {variant['within_2_percent'].sum()} of the "
        f"{variant['rows'].sum()} printed rows within 2 % in a, b and the sum of K (the worst is "
        f"{100 * variant['worst'].max():.2f} % away).",
        f"{proofs} (worst gap {result.gap:.1e}).",
    ]


def markdown(result: Reproduction, pictures: Mapping[str, str]) -> str:
    """The page. ``pictures`` gives the caption of each picture's file."""
    parts = [
        "# Section 5, reproduced",
        f"The printed numbers are from {CREDIT}.",
        _SOURCES,
        *(f"{sentence[0].upper()}{sentence[1:]}" for sentence in verdicts(result)),
        _table(result.agreement),
        "## Probabilities of staying below the target",
        f"For γ⁺ = {PROBABILITY_CASE.gamma_plus:g} and γ⁻ = {PROBABILITY_CASE.gamma_minus:g}, "
        "through period t, from below the discounted target.",
        _table(result.probabilities),
        "## Figures",
        "From the wealth 1 with the target 2. Printed Sharpe ratios follow from a and b.",
        *(f"![{caption}]({name})" for name, caption in pictures.items()),
        _table(result.sharpe),
    ]
    for number, title in TITLES.items():
        rows = result.tables.xs(number, level="table").drop(columns="certified")
        parts += [f"## {title}", _table(rows)]
    return "\n\n".join(parts) + "\n"


def _table(frame: pd.DataFrame) -> str:
    flat = frame.reset_index()
    header = [str(name).replace("_plus", "⁺").replace("_minus", "⁻") for name in flat]
    lines = [[name.replace("_", " ").replace("gamma", "γ") for name in header]]
    lines.append(["---:"] * len(header))
    lines += [list(map(_cell, flat, row)) for row in flat.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return ""
    if column in ("deviation", "worst"):
        return f"{100 * value:.1f} %"
    if column == "gap":
        return f"{value:.0e}"
    return f"{value:g}" if column.startswith("gamma") else decimal(value)
