"""What quadratic terms imply together: factorisations, RLT rows, triangles and squares."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from dcopt.proof.arithmetic import INF
from dcopt.proof.cuts import derive
from dcopt.proof.lifted import ABS, Array, Factors, Lifted
from dcopt.proof.relations import ONE, Applied, Box, Row, Term
from dcopt.search.envelopes import EASE, Envelope
from dcopt.search.linear import Cut, cut_of
from dcopt.search.needs import DOWN, Needs, hard_sides

_LOW_RANK = 3
_MOST_LINKED = 25  # columns in one expanded square


def factorise(matrix: Array) -> Factors | None:
    """Eigenvectors where the form is convex, concave or nearly so; otherwise monomials."""
    n = len(matrix)
    across = np.count_nonzero(matrix) - np.count_nonzero(matrix.diagonal())
    if not across:
        return None
    values, vectors = np.linalg.eigh(matrix)
    kept = np.abs(values) > 1e-13 * n * np.abs(values).max()
    fewer = min(np.count_nonzero(values[kept] > 0), np.count_nonzero(values[kept] < 0))
    if fewer and (fewer > _LOW_RANK or n <= 3 * fewer) and across <= 25_000:
        return None
    vectors[np.abs(vectors) < 1e-15] = 0.0
    # A multiple of the identity plus a few directions needs only those few dense rows.
    usual = float(np.median(values))
    unusual = np.abs(values - usual) > 1e-13 * n * np.abs(values).max()
    if kept[n // 2] and n > 20 and np.count_nonzero(unusual) < n / 4:
        weights = np.concatenate((np.full(n, usual), values[unusual] - usual))
        return weights, np.vstack((np.eye(n), vectors.T[unusual]))
    return values[kept], vectors.T[kept]


class Reformulation:
    """Extra products, and the rows that tie them to the problem's own."""

    def __init__(self, lifted: Lifted, box: Box, needs: Needs) -> None:
        self.lifted, self._box = lifted, box
        self.products: list[tuple[int, int]] = []
        self.origins: list[tuple] = []
        self.scalable: list[tuple[int, int]] = []  # an inequality, and a column to multiply it by
        self._pairs = {p: needs.columns[w] for p, w in lifted.monomials.items() if needs.columns[w]}
        self._hard = {p for p, need in self._pairs.items() if need & self._hard_sides(p)}
        if self._hard:
            self._link()
            self._multiply_rows()
            self._drop_signs(needs)
        self._square_kinks(needs)
        self._chain_powers(needs)

    def _square_kinks(self, needs: Needs) -> None:
        """A reward |d| is limited by the squares that d's variables cost, through |d|² = d²."""
        costs = {}
        for (x, y), need in self._pairs.items():
            if x == y and need == DOWN and len(support := self._support(x)) == 1:
                costs[support[0]] = x
        budget = 300
        for number, term in enumerate(self.lifted.relations[:]):
            if not (isinstance(term, Applied) and term.curve == ABS):
                continue
            support = self._support(term.x)
            rewarded = needs.columns[term.out] & hard_sides(term, self._box)
            pairs = list(itertools.combinations_with_replacement(sorted(support), 2))
            if rewarded and costs.keys() >= set(support) and self._bounded(support):
                if (budget := budget - len(pairs)) < 0:
                    break
                self._create([(term.out, term.out), (term.x, term.x), *pairs])
                links = [("link", j, j) for j in (term.x, *map(costs.get, support))]
                self.origins += [o for o in (*links, ("unsigned", number)) if o not in self.origins]

    def _chain_powers(self, needs: Needs) -> None:
        """Tie a whole power of a column to a product of two lower ones: x⁴ is (x²)²."""
        powers: dict[int, dict[int, int]] = defaultdict(dict)
        for j, need in enumerate(needs.columns):
            x, p = self.lifted.power_of(j)
            if need and p > 1 and self._bounded([j]):
                powers[x][p] = j
        for x, columns in powers.items():
            for p, j in columns.items():
                lower = [q for q in columns if 2 * q >= p > q and p - q in (1, *columns)]
                if lower:
                    pair = tuple(sorted((columns[min(lower)], columns.get(p - min(lower), x))))
                    self._create([(pair[0], pair[1])])
                    self.origins.append(("powers", j, *pair))

    def _drop_signs(self, needs: Needs) -> None:
        """Where |x| is paid for, a secant of |x|² bounds x² without a branch on the sign."""
        for number, term in enumerate(self.lifted.relations[:]):
            paid = isinstance(term, Applied) and term.curve == ABS and needs.columns[term.out]
            if paid and term.columns[1:] * 2 in self._hard and self._bounded(term.columns):
                self._create([(term.columns[0], term.columns[0])])
                self.origins.append(("unsigned", number))

    def _hard_sides(self, pair: tuple[int, int]) -> int:
        term = self.lifted.relations[self.lifted.definition[self.lifted.monomials[pair]]]
        assert isinstance(term, Term)
        return hard_sides(term, self._box)

    def _support(self, column: int) -> list[int]:
        return [j for j in self.lifted.expanded(column) if j != ONE]

    def _bounded(self, columns: Iterable[int]) -> bool:
        return all(self._box.upper[j] - self._box.lower[j] < INF for j in columns)

    def _create(self, pairs: Iterable[tuple[int, int]]) -> None:
        for pair in sorted(pairs):
            if pair not in self.lifted.monomials:
                self.lifted.monomial(*pair)
                self.products.append(pair)

    def _link(self) -> None:
        """Expand products of sums, where the monomials are shared with a nonconvex term."""
        expansions = {}
        for x, y in self._pairs:
            left, right = self._support(x), self._support(y)
            if len(left) * len(right) <= _MOST_LINKED**2 and self._bounded(left + right):
                expansions[x, y] = {(min(i, j), max(i, j)) for i in left for j in right}
        uses = Counter(pair for pairs in expansions.values() for pair in pairs)
        hard = Counter(pair for key in self._hard for pair in expansions.get(key, ()))
        for key, pairs in expansions.items():
            squares = [pair for pair in pairs if pair[0] == pair[1]] or list(pairs)
            shared = all(uses[pair] > 1 for pair in pairs)
            # Few concave directions among many are searched faster as they stand.
            dense = all(hard[pair] for pair in squares) and len(self._hard) >= len(squares) / 2
            if pairs != {key} and shared and dense:
                self._create(pairs)
                self.origins.append(("link", *key))

    def _multiply_rows(self) -> None:
        """Multiply linear constraints by the columns that meet most of theirs in products."""
        lifted = self.lifted
        partners = defaultdict(set)
        for x, y in [*self._hard, *self.products]:
            partners[x].add(y)
            partners[y].add(x)
        budget = 2000
        for number, row in enumerate(lifted.relations):
            if not isinstance(row, Row) or row.out is not None:
                continue
            support = [j for j in row.columns if j != ONE]
            if any(j in lifted.definition for j in support) or not self._bounded(support):
                continue
            for x, others in partners.items():
                met = len(others.intersection(support))
                pairs = {(min(x, j), max(x, j)) for j in support}
                missing = sum(pair not in lifted.monomials for pair in pairs)
                if met < 2 or missing > (4 * met if row.equation else 1) or budget < len(pairs):
                    continue
                budget -= len(pairs)
                self._create(pairs)
                if row.equation:
                    self.origins.append(("times", number, [x], [1.0]))
                else:
                    self.scalable.append((number, x))

    def rows(self, box: Box) -> list[Cut]:
        cuts = [cut_of(*derive(self.lifted, box, origin), origin) for origin in self.origins]
        return [cut for cut in cuts if cut.columns]


class ScaledRow(Envelope):
    """An inequality times the distance of a column from an end of its range, +1 for the lower."""

    def __init__(self, lifted: Lifted, number: int, x: int) -> None:
        row = lifted.relations[number]
        assert isinstance(row, Row)
        self.number, self.x, self._entries = number, x, row.entries
        self.products = [lifted.monomial(j, x) for j in row.columns]

    def renew(self, kind: int, box: Box) -> Cut | None:  # type: ignore[override]
        end = box.lower[self.x] if kind > 0 else box.upper[self.x]
        if not abs(end) < 1e30:
            return None
        slopes: dict[int, float] = defaultdict(float)
        for (j, a), w in zip(self._entries, self.products, strict=True):
            slopes[w] += kind * a
            slopes[j] -= kind * a * end
        # Only the column's own coefficient is a difference, in which digits may cancel.
        size = sum(abs(a * end) for j, a in self._entries if j == self.x)
        least = -slopes.pop(ONE, 0.0) - EASE * size * max(-box.lower[self.x], box.upper[self.x])
        origin = ("scale", self.number, self.x, kind, end)
        return Cut(list(slopes), list(slopes.values()), least, origin, self, kind, (self.x,))

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        slack = times = enough = 0.0
        for (j, a), w in zip(self._entries, self.products, strict=True):
            slack += a * z[j]
            times += a * z[w]
            enough += abs(a) * tolerance[w]
        for side, end in ((1, box.lower[self.x]), (-1, box.upper[self.x])):
            if side * (times - end * slack) < -100 * enough and (cut := self.renew(side, box)):
                found.append(cut)


class Triangles(Envelope):
    """The triangle inequalities of three columns whose three products exist."""

    # On the unit cube: the weights of x, y, z, xy, xz and yz, and the least that their sum can be.
    _WEIGHTS = np.array(
        [[-1, -1, -1, 1, 1, 1], [1, 0, 0, -1, -1, 1], [0, 1, 0, -1, 1, -1], [0, 0, 1, 1, -1, -1]]
    )
    _LEAST = np.array([-1, 0, 0, 0])

    def __init__(self, triples: list[tuple[int, ...]]) -> None:
        self._triples = triples
        self._columns = np.array(triples).T
        self._most = 10 + len(set(self._columns[3:].flat)) // 2

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        values, low = np.array(z)[self._columns], np.array(box.lower)[self._columns[:3]]
        width = np.array(box.upper)[self._columns[:3]] - low
        width[width < 1e-7 * (np.abs(low) + 1e-20)] = INF
        first, second = [0, 0, 1], [1, 2, 2]
        shifted = values[:3] - low
        products = values[3:] - low[first] * values[second] - low[second] * shifted[first]
        unit = np.concatenate((shifted / width, products / (width[first] * width[second])))
        excess = (self._LEAST[:, None] - self._WEIGHTS @ unit) * (width.max(axis=0) < INF)
        chosen = np.flatnonzero(excess > 1e-3)
        for position in chosen[np.argsort(-excess.flat[chosen])[: self._most]].tolist():
            if cut := self.renew(divmod(position, len(self._triples)), box):
                found.append(cut)

    def renew(self, kind: tuple[int, int], box: Box) -> Cut | None:  # type: ignore[override]
        columns = self._triples[kind[1]]
        (p, q, r), (s, t, u) = ([ends[j] for j in columns[:3]] for ends in (box.lower, box.upper))
        dx, dy, dz = s - p, t - q, u - r
        if not (
            dx > 1e-7 * abs(p) + 1e-27 and dy > 1e-7 * abs(q) + 1e-27 and dz > 1e-7 * abs(r) + 1e-27
        ):
            return None
        a, b, c, d, e, f = self._WEIGHTS[kind[0]].tolist()
        d, e, f = d / (dx * dy), e / (dx * dz), f / (dy * dz)
        a, b, c = a / dx - d * q - e * r, b / dy - d * p - f * r, c / dz - e * p - f * q
        least = min(
            [
                (a + d * y + e * z) * x + (b + f * z) * y + c * z
                for x in (p, s)
                for y in (q, t)
                for z in (r, u)
            ]
        )
        x, y, z = max(-p, s), max(-q, t), max(-r, u)
        size = (abs(a) + abs(d) * y + abs(e) * z) * x + (abs(b) + abs(f) * z) * y + abs(c) * z
        weights = (a, b, c, d, e, f)
        origin = ("triangle", columns[:3], weights)
        return Cut(columns, weights, least - EASE * size, origin, self, kind, columns[:3])


class Squares(Envelope):
    """For columns with all their products: the matrix of those less xx' is semidefinite."""

    def __init__(self, lifted: Lifted, columns: list[int]) -> None:
        self._clique = [ONE, *columns]
        self.matrix = np.array(
            [[lifted.monomial(x, y) for y in self._clique] for x in self._clique]
        )
        self._upper = tuple(part[1:] for part in np.triu_indices(len(self._clique)))
        self._columns = self.matrix[self._upper].tolist()
        self._doubled = np.where(self._upper[0] == self._upper[1], 1.0, 2.0)

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        moments = np.array(z)[self.matrix]
        x = moments[0, 1:]
        width = np.array([box.upper[j] - box.lower[j] for j in self._clique[1:]])
        width[width < 1e-6 * (np.abs(x) + 1e-20)] = INF
        values, vectors = np.linalg.eigh(
            (moments[1:, 1:] - np.outer(x, x)) / np.outer(width, width)
        )
        for value, vector in zip(values[:3], vectors.T, strict=False):
            if value < -1e-3:
                v = np.where(np.abs(vector) > 1e-3, vector, 0.0) / width
                found.append(self.square(np.concatenate(([-v @ x], v))))

    def square(self, v: Array) -> Cut:
        """(v₀ + Σ v · column)² ≥ 0."""
        slopes = np.outer(v, v)[self._upper] * self._doubled
        origin = ("square", self._clique, v.tolist())
        return Cut(self._columns, slopes.tolist(), -(float(v[0]) ** 2), origin, self)


def joint_envelopes(lifted: Lifted, box: Box, sides: list[int]) -> list[Envelope]:
    """The cuts over several products, given the ``sides`` on which each column has cuts."""
    partners = defaultdict(set)
    for (x, y), w in lifted.monomials.items():
        if sides[w] and x != y and box.upper[w] - box.lower[w] < INF:
            partners[x].add(y)
            partners[y].add(x)
    found: list[Envelope] = []
    triples = (
        (x, y, z, *(lifted.monomials[pair] for pair in ((x, y), (x, z), (y, z))))
        for x in sorted(partners)
        for y in sorted(partners[x])
        if x < y
        for z in sorted(partners[x] & partners[y])
        if y < z
    )
    if chosen := list(itertools.islice(triples, 50_000)):
        found.append(Triangles(chosen))
    squared = {x for (x, y), w in lifted.monomials.items() if x == y and sides[w]}
    covered: set[tuple[int, int]] = set()
    for x, y in sorted(pair for pair in lifted.monomials if squared.issuperset(pair)):
        if (
            y in partners[x] & squared
            and x in squared
            and (x, y) not in covered
            and len(found) < 30
        ):
            clique = [x, y]
            for z in sorted(squared & partners[x] & partners[y]):
                if partners[z].issuperset(clique) and len(clique) < _MOST_LINKED:
                    clique.append(z)
            covered.update(itertools.permutations(clique, 2))
            found.append(Squares(lifted, clique))
            if len(clique) > 4:
                squared.difference_update(clique)
    return found
