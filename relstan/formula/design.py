"""Design matrices, for the data and for new conditions."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from relstan.basics import limits
from relstan.basics.arrays import Floats, column_sizes
from relstan.basics.errors import RelstanError, listing, warn
from relstan.formula.terms import Terms
from relstan.io.labels import find_levels

Covariates = Mapping[str, Any]
"""Columns by the formula's spelling of their names: arrays of numbers, or Categoricals."""


class Design:
    """The matrix that a formula's terms make of the covariates."""

    def __init__(self, terms: Terms, covariates: Covariates, n_rows: int) -> None:
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        self.terms = terms
        self.has_intercept = () in terms.products
        self.labelled = {c for c in terms.columns if isinstance(covariates[c], pd.Categorical)}
        """The columns that were read as labels."""
        factors = self._evaluate(covariates)
        self.levels = {
            text: list(values.categories)
            for text, values in factors.items()
            if isinstance(values, pd.Categorical)
        }
        self._check_size(n_rows)
        numbers = factors.keys() - self.levels.keys()
        self._slips = [slip for slip in terms.slips if numbers.issuperset(slip.if_numbers)]
        if self._slips and not terms.as_format_1:
            raise RelstanError(str(self._slips[0]))
        for text in numbers - set(terms.offsets):
            if 0 < np.abs(factors[text]).max() < 1e-100:
                raise RelstanError(
                    f"The term {text} is below 1e-100 in every row. Check its units."
                )
        self.offset = self._offset(factors, n_rows)
        self.held: dict[str, float] = {}
        self._spec: Any = None
        if not self.levels and all(len(product) < 2 for product in terms.products):
            # formulaic would take a tenth of a small fit to put these columns side by side.
            self.names = ["".join(p) or "Intercept" for p in sorted(terms.products, key=len)]
            self.matrix: Floats = self._side_by_side(factors, n_rows)
        else:
            one = [Factor("1", eval_method="literal")]
            formula = SimpleFormula(
                Term([Factor(text, eval_method="lookup") for text in product] or one)
                for product in terms.products
            )
            built = formula.get_model_matrix(
                pd.DataFrame(factors), output="numpy", na_action="ignore", context={}
            )
            self._spec = built.model_spec
            self.names = list(self._spec.column_names)
            self.matrix = np.ascontiguousarray(built.__wrapped__, dtype=float)
        self._all_names = self.names

    def _side_by_side(self, factors: dict[str, Any], n_rows: int) -> Floats:
        products = sorted(self.terms.products, key=len)
        return np.column_stack([factors[p[0]] if p else np.ones(n_rows) for p in products]).astype(
            float
        )

    def hold(self, values: Mapping[str, float]) -> None:
        """Fix some coefficients. Their columns leave the matrix, and become part of the offset."""
        self.held = dict(values)
        self.matrix, moved = self._split(self.matrix)
        self.offset, self.names = self.offset + moved, [n for n in self.names if n not in values]
        self.has_intercept &= "Intercept" not in values

    def _split(self, matrix: Floats) -> tuple[Floats, Floats | float]:
        if not self.held:
            return matrix, 0.0
        is_free = [name not in self.held for name in self._all_names]
        values = [self.held.get(name, 0.0) for name in self._all_names]
        return np.ascontiguousarray(matrix[:, is_free]), matrix @ values

    @property
    def misreadings(self) -> list[str]:
        """What was read otherwise than it was meant. Only a fit saved in format 1 has any."""
        calls = [factor for factor in self.terms.factors.values() if factor.is_misread]
        found = [f"{factor.written} was read as {factor.text}." for factor in calls]
        return found + [str(slip) for slip in self._slips[:1]]

    def _offset(self, factors: dict[str, Any], n_rows: int) -> Floats:
        return sum((factors[text] for text in self.terms.offsets), np.zeros(n_rows))

    def offset_at(self, covariates: Covariates, n_rows: int) -> Floats:
        """Return the sum of the offsets at other values of the covariates."""
        moved = self._split(self.whole_at(covariates, n_rows))[1] if self.held else 0.0
        return (
            self._offset(self._evaluate(covariates) if self.terms.offsets else {}, n_rows) + moved
        )

    def at(self, covariates: Covariates, n_rows: int) -> Floats:
        """Return the matrix at other values of the covariates."""
        return self._split(self.whole_at(covariates, n_rows))[0]

    def whole_at(self, covariates: Covariates, n_rows: int) -> Floats:
        """Return that matrix with the columns of any fixed coefficients too."""
        factors = self._evaluate(covariates) if any(self.terms.products) else {}
        if self._spec is None:
            return self._side_by_side(factors, n_rows)
        for text, levels in self.levels.items():
            factors[text] = _with_levels(factors[text], levels, text)
        built = self._spec.get_model_matrix(pd.DataFrame(factors), context={})
        return np.ascontiguousarray(built.__wrapped__, dtype=float)

    def _evaluate(self, covariates: Covariates) -> dict[str, Any]:
        factors = {}
        for text, expression in self.terms.factors.items():
            values = factors[text] = expression.evaluate(covariates)
            if not isinstance(values, pd.Categorical) and not (np.abs(values) < 1e100).all():
                row = np.argmin(np.abs(values) < 1e100)
                where = listing(f"{name} = {covariates[name][row]}" for name in expression.columns)
                raise RelstanError(
                    f"The term {text} is undefined or enormous where {where}. Correct those rows, "
                    "or change the term."
                )
        return factors

    def _check_size(self, n_rows: int) -> None:
        sizes = {text: len(levels) for text, levels in self.levels.items()}
        advice = "Use fewer terms."
        for text, size in sorted(sizes.items(), key=lambda item: item[1]):
            if size == 1:
                raise RelstanError(
                    f"{text} is {self.levels[text][0]!r} in every row, so its effect cannot be "
                    "estimated. Remove it from the formula."
                )
            advice = (
                f"{text} has {size:,} levels. If it is an ID, leave it out; if it is a number, "
                "use it as one; if it names batches, write (1 | batch)."
            )
        width = _width(self.terms.products, sizes)
        limits.check(width, limits.DESIGN_COLUMNS, "design columns", advice)
        limits.check(width * n_rows, limits.DESIGN_CELLS, "cells in the design matrix", advice)

    def check_rank(self, weights: Floats) -> None:
        """Name terms that the data cannot tell apart."""
        matrix = self.matrix
        if not self.names:
            return
        if self.has_intercept:
            matrix = np.column_stack([matrix[:, 0], matrix[:, 1:] - matrix[weights.argmax(), 1:]])
        triangle = weighted_triangle(matrix, weights)
        norms = np.linalg.norm(triangle, axis=0)
        # Rounding in a column with a large mean is no variation of its own.
        noise = 1e-9 * norms + 1e-14 * column_sizes(self.matrix)
        for j, name in enumerate(self.names):
            independent = abs(triangle[j, j])
            if independent > max(noise[j], 1e-3 * norms[j]):
                continue
            shares = linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]) * norms[:j]
            others = [self.names[i] for i in np.flatnonzero(np.abs(shares) > 0.01 * norms[j])]
            others = [other for other in others if other != "Intercept"]
            if independent > noise[j]:
                warn(
                    f"{name} is almost collinear with {listing(others)}, so their coefficients "
                    "mean little one by one. Drop one, or centre a covariate before its powers."
                )
            elif others:
                raise RelstanError(
                    f"{name} is collinear with {listing(others)}: the data cannot tell their "
                    "effects apart. Drop one of them from the formula."
                )
            else:
                raise RelstanError(
                    f"{name} is the same for every unit, so its effect cannot be estimated. "
                    "Remove it from the formula."
                )


def _width(products: Sequence[tuple[str, ...]], sizes: Mapping[str, int]) -> int:
    """Count the matrix's columns: a product spans every subset of its factors, each only once."""
    spanned = {}
    for product in products:
        factors = [text for text in product if text in sizes]
        if (cells := math.prod(sizes[text] for text in factors)) > limits.DESIGN_COLUMNS:
            return cells  # too many already, and the subsets may be countless
        for chosen in (c for n in range(len(factors) + 1) for c in combinations(factors, n)):
            part = frozenset(product).difference(factors).union(chosen)
            spanned[part] = math.prod(sizes[text] - 1 for text in chosen)
    return sum(spanned.values())


def weighted_triangle(matrix: Floats, weights: Floats) -> Floats:
    """Return the square R for which R'R is the weighted mean of the rows' outer products."""
    roots, size = np.sqrt(weights / weights.sum())[:, None], max(2**14, 8 * matrix.shape[1])
    blocks = [slice(start, start + size) for start in range(0, len(matrix), size)]  # in the cache
    parts = [np.linalg.qr(matrix[block] * roots[block], mode="r") for block in blocks]
    triangle = parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts), mode="r")
    return np.pad(triangle, [(0, matrix.shape[1] - len(triangle)), (0, 0)])


def inverse_triangle(triangle: Floats) -> Floats:
    """Invert such an R, whose columns may differ in size by any factor."""
    return linalg.solve_triangular(triangle, np.eye(len(triangle)))


def _with_levels(values: pd.Categorical, levels: list[str], name: str) -> pd.Categorical:
    """Recode labels to the levels that a model was fitted with."""
    values = values.remove_unused_categories()
    recode = np.array(find_levels(values.categories.tolist(), levels, f"level of {name}:"))
    return pd.Categorical.from_codes(recode[values.codes], levels)
