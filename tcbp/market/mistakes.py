"""The usual mistakes in a table of returns, each named with its remedy."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from tcbp.errors import DataError, DataWarning
from tcbp.market.checks import number
from tcbp.market.names import listed, printable
from tcbp.periods import Array

# Least eigenvalues of the correlation matrix. Rounding a portfolio of other columns to six
# decimals leaves less than the first.
_SINGULAR = 1e-10
_NEARLY_SINGULAR = 1e-5
_MEANT = "If the numbers are meant, pass check=False."
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Issue a DataWarning that points at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def checked_rate(risk_free: object, guess: bool = False) -> float:
    """The net rate a period. With ``guess``, one that looks gross or in percent is refused."""
    rate = number(risk_free, "risk_free")
    if guess and rate >= 0.5:
        meant = f"If it is in percent, pass {rate / 100:g}."
        if rate < 1.5:
            meant = f"If it is a gross rate, pass {rate - 1:g}. {meant}"
        raise DataError(
            f"risk_free={rate:g} would be {rate:.0%} a period: it is the net rate, as a "
            f"fraction. {meant} If it is meant, pass check=False."
        )
    if rate <= -1:
        raise DataError(
            f"risk_free={rate:g} would lose all the money. Pass the net rate a period as a "
            "fraction, such as -0.005 for -0.5 %."
        )
    return rate


def check_finite(returns: Array, assets: Sequence[str], rows: Any = None) -> None:
    """Name the first return that is missing, infinite or too large to square safely."""
    bad = ~(np.abs(returns) <= 1e50)
    if not bad.any():
        return
    row, column = np.argwhere(bad)[0]
    value = returns[row, column]
    kind = "NaN (missing)" if np.isnan(value) else "infinite" if np.isinf(value) else "enormous"
    raise DataError(
        f"the return of asset {printable(assets[column])} at {_row_name(rows, row)} is {kind}; "
        f"{bad.any(axis=1).sum()} of {len(returns)} rows hold such values, in "
        f"{listed(np.compress(bad.any(axis=0), assets))}. Drop those rows, as with "
        "returns.dropna(), or leave the asset out."
    )


def check_rows(scenarios: int, assets: int) -> None:
    if scenarios <= assets:
        raise DataError(
            f"too few rows: {scenarios} scenarios cannot give a positive definite covariance of "
            f"{assets} assets, which takes at least {assets + 1}. Use a longer history, a "
            "higher frequency or fewer assets, with one column an asset."
        )


def check_covariance(covariance: Array, assets: Sequence[str]) -> None:
    """Name the constant, duplicate or collinear assets that make the covariance singular."""
    constant = np.diag(covariance) <= 1e-20
    if constant.any():
        raise DataError(
            f"constant asset: the return of {listed(np.compress(constant, assets))} never "
            "varies, so the covariance is not positive definite. Leave it out; a riskless "
            "return belongs in risk_free."
        )
    least, involved = _weakest_mix(covariance, assets)
    if least < -_SINGULAR:
        raise DataError(
            f"the covariance is not positive definite: a mix of {listed(involved)} has a "
            "negative variance. Check their correlations, or shrink the matrix to its diagonal."
        )
    if least < _SINGULAR:
        cause = "are duplicates, up to scale" if len(involved) == 2 else "are collinear"
        raise DataError(
            f"assets {listed(involved)} {cause}: a mix of them has no risk, so the covariance "
            "is singular, not positive definite. Leave one of them out."
        )


def warn_nearly_collinear(covariance: Array, assets: Sequence[str]) -> None:
    least, involved = _weakest_mix(covariance, assets)
    if least < _NEARLY_SINGULAR:
        warn(
            f"assets {listed(involved)} are nearly collinear: a mix of them has almost no "
            "risk, and a policy will take huge opposite positions. Leave one of them out."
        )


def check_units(returns: Array, assets: Sequence[str], rows: Any = None) -> None:
    """Refuse what is clearly prices, gross returns or percentages; warn where it may be."""
    typical = np.median(np.abs(returns), axis=0)
    _check_percentages(returns, typical, assets, rows)
    _check_levels(returns, typical, assets)


def _check_percentages(returns: Array, typical: Array, assets: Sequence[str], rows: Any) -> None:
    remedy = f"Returns are fractions, 0.05 for 5 %: divide percentages by 100. {_MEANT}"
    ruins = (returns < -1).sum(axis=0)
    large = (typical > 0.5) & (returns.min(axis=0) <= 0)
    if ruins.any():
        row, column = divmod(int(returns.argmin()), len(assets))
        message = (
            f"asset {printable(assets[column])} has the return {returns[row, column]:.4g} at "
            f"{_row_name(rows, row)}, a loss of more than everything: the returns of "
            f"{listed(np.compress(ruins, assets))} look like percentages. {remedy}"
        )
        if ((ruins >= max(3, len(returns) / 20)) | ((ruins > 0) & (typical > 1))).any():
            raise DataError(message)
        warn(message)
    elif large.any() and (len(returns) >= 12 or typical.max() > 2):
        warn(
            f"the returns of {listed(np.compress(large, assets))} are typically "
            f"{typical[large].max():.0%} a period, and look like percentages. {remedy}"
        )


def _check_levels(returns: Array, typical: Array, assets: Sequence[str]) -> None:
    lowest = returns.min(axis=0)
    # A few lucky rows can all be large gains; many cannot, nor can those of every asset.
    levels = (lowest > 0) & (typical > 0.5)
    certain = levels & ((len(returns) >= 12) | (typical > 2) | (lowest > 0.6).all())
    smooth = (lowest >= 0) & _wanders(returns)
    levels |= smooth & (typical > 0.08)
    if levels.any():
        message = (
            f"the values of {listed(np.compress(levels, assets))} look like prices or gross "
            "returns, not net returns: all are positive, typically "
            f"{np.median(typical[levels]):.3g}. Convert prices with prices.pct_change().dropna() "
            "or tcbp.read_returns, subtract 1 from gross returns, and divide percentages by 100. "
            f"{_MEANT}"
        )
        if certain.any():
            raise DataError(message)
        warn(message)
    elif smooth.any():
        warn(
            f"the values of {listed(np.compress(smooth, assets))} are never negative and change "
            "slowly, like an interest rate or a price and not a risky return. Leave out a rate, "
            f"which belongs in risk_free, and convert prices to returns. {_MEANT}"
        )


def check_moment_units(mean: Array, covariance: Array, assets: Sequence[str]) -> None:
    """Refuse means that are clearly gross or in percent; warn of a covariance that may be."""
    if (mean > 0.9).any():
        raise DataError(
            f"the mean return of {listed(np.compress(mean > 0.9, assets))} is as high as "
            f"{mean.max():.0%} a period. Pass net returns as fractions: subtract 1 from gross "
            f"returns, and divide percentages by 100. {_MEANT}"
        )
    wild = np.diag(covariance) >= 1
    if wild.any():
        warn(
            f"the standard deviation of {listed(np.compress(wild, assets))} is 100 % a period or "
            "more. Pass the covariance of fractions, not of percentages, and not the "
            f"correlations. {_MEANT}"
        )


def warn_yearly_rate(rate: float, returns: Array, rows: Any = None) -> None:
    """Warn of a rate that is too high for one row of these returns."""
    remedy = "risk_free is the rate for one row: convert a yearly rate r"
    if rate <= 0:
        return
    if getattr(getattr(rows, "dtype", None), "kind", "") == "M" or hasattr(rows, "to_timestamp"):
        dates = rows.to_timestamp() if hasattr(rows, "to_timestamp") else rows
        days = (dates.max() - dates.min()).total_seconds() / 86_400
        per_year = 365.25 * (len(returns) - 1) / days if days > 0 else 0
        if per_year > 1.5 and per_year * np.log1p(rate) > np.log(1.2):
            warn(
                f"risk_free={rate:g} looks like a yearly rate, but the returns come about "
                f"{per_year:.0f} a year. {remedy} with (1 + r) ** (1 / {per_year:.0f}) - 1."
            )
            return
    if len(returns) >= 30 and (rate - returns.mean(axis=0) > 0.5 * returns.std(axis=0)).all():
        warn(
            f"risk_free={rate:g} is far above every asset's mean return, and looks like a "
            f"yearly rate. {remedy} with (1 + r) ** (1 / rows a year) - 1."
        )


def _wanders(values: Array) -> Any:
    """Which columns move little from row to row for their spread, as prices do."""
    if len(values) < 20:
        return False
    steps = np.square(np.diff(values, axis=0)).mean(axis=0)
    return (steps > 0) & (steps < 0.3 * values.var(axis=0))


def _weakest_mix(covariance: Array, assets: Sequence[str]) -> tuple[float, list[str]]:
    """The least eigenvalue of the correlation matrix, and the assets in its eigenvector."""
    deviations = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    weights = np.abs(vectors[:, 0])
    return float(values[0]), np.compress(weights > 0.01 * weights.max(), assets).tolist()


def _row_name(rows: Any, row: int) -> str:
    if rows is None or isinstance(rows[row], int | np.integer):
        return f"row {row if rows is None else rows[row]}"
    return printable(rows[row]).removesuffix(" 00:00:00")
