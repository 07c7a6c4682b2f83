"""Jointly lognormal gross returns, given the mean and covariance of the simple returns."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcbp.errors import DataError
from tcbp.market import mistakes
from tcbp.market.names import listed, printable
from tcbp.periods import Array

_SOBOL_BITS = 30


@dataclass(frozen=True, eq=False)
class Lognormal:
    """The law of simple returns R for which log(1 + R) is normal, and how it is sampled."""

    mean: Array
    covariance: Array
    sampling: str = "sobol"
    match_moments: bool = False

    def check(self, assets: Sequence[str]) -> None:
        """Raise DataError unless a lognormal law has these moments."""
        if self.sampling not in ("sobol", "random"):
            raise DataError(f'sampling must be "sobol" or "random", not {self.sampling!r}.')
        if (self.mean <= -1).any():
            raise DataError(
                f"the mean return of {listed(np.compress(self.mean <= -1, assets))} is -100 % "
                "or less. Pass fractions, 0.05 for 5 %."
            )
        skew = np.abs(self.covariance - self.covariance.T)
        if skew.max() > 1e-8 * np.abs(self.covariance).max():
            row, column = divmod(int(skew.argmax()), len(assets))
            raise DataError(
                f"the covariance is not symmetric: its two entries for {printable(assets[row])} "
                f"and {printable(assets[column])} differ. Fill in both triangles alike."
            )
        negative = np.diag(self.covariance) < 0
        if negative.any():
            raise DataError(
                "the covariance is not positive definite: the variance of "
                f"{listed(np.compress(negative, assets))} is negative. Check its diagonal."
            )
        mistakes.check_covariance(self.covariance, assets)
        logs = self._log_covariance
        if not np.isfinite(logs).all() or np.linalg.eigvalsh(logs)[0] <= 0:
            raise DataError(
                "no lognormal returns have this mean and covariance: the covariance of their "
                "logarithms would not be positive definite. Weaken the strongest correlations, "
                "or pass scenarios to Market.from_returns."
            )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent simple returns, ``count`` x assets."""
        return self._from_normals(rng.standard_normal((count, len(self.mean))))

    def scenarios(self, count: int, seed: int) -> Array:
        """Equally likely simple returns that stand for the law, ``count`` x assets."""
        rng = np.random.default_rng(seed)
        if self.sampling == "sobol":
            returns = self._from_normals(_sobol_normals(count, len(self.mean), rng))
        else:
            returns = self.draw(count, rng)
        if not self.match_moments:
            return returns
        centred = returns - returns.mean(axis=0)
        sampled = np.linalg.cholesky(centred.T @ centred / count)
        return self.mean + centred @ np.linalg.solve(
            sampled.T, np.linalg.cholesky(self.covariance).T
        )

    @cached_property
    def _log_covariance(self) -> Array:
        with np.errstate(all="ignore"):
            return np.log1p(self.covariance / np.outer(1 + self.mean, 1 + self.mean))

    @cached_property
    def _log_factor(self) -> Array:
        return np.linalg.cholesky(self._log_covariance).astype(float)

    def _from_normals(self, normals: Array) -> Array:
        logs = normals @ self._log_factor.T
        logs += np.log1p(self.mean) - np.diag(self._log_covariance) / 2
        return np.expm1(logs, out=logs)


def _sobol_normals(count: int, dimension: int, rng: np.random.Generator) -> Array:
    from scipy.special import ndtri
    from scipy.stats import qmc

    with warnings.catch_warnings():
        # Powers of two are best, but any count is still far better than independent draws.
        warnings.filterwarnings("ignore", "The balance properties")
        points = qmc.Sobol(dimension, bits=_SOBOL_BITS, rng=rng).random(count)
    # The middle of each cell: a point at exactly 0 would become an infinite return.
    return np.asarray(ndtri(points + 0.5 ** (_SOBOL_BITS + 1)))
