"""What a regression's terms assume: the relation's form, no interaction, and common parameters.

Each is screened by a score test. Where refits are cheap, the test itself is a likelihood ratio.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError, listing
from relstan.core.assumptions import UNTESTED, Assumption, Finding, chi_square
from relstan.formula.design import Design
from relstan.formula.terms import parse_formula, parse_terms, quoted
from relstan.models.lifetime.checks.goodness import hats, screened_rows
from relstan.models.lifetime.checks.refit import Refit, movement, refit
from relstan.models.lifetime.checks.scores import Scores
from relstan.models.lifetime.predict.conditions import term_columns
from relstan.models.lifetime.problem.regression import RegressionRun

_MOST_LEVELS, _KNOTS, _MOST_COLUMNS = 8, 4, 12
_LEAST_FAILURES, _FEW_LEVELS = 6, 5


class TermTests:
    """The assumptions about each covariate of one fit. `describe` words a remedy's effect."""

    def __init__(
        self, run: RegressionRun, describe: Callable[[Refit | None, Refit | None], str] = movement
    ) -> None:
        self._run, self._problem, self._describe = run, run.problem, describe
        self._lifetimes = run.problem.lifetimes
        self._failures = self._lifetimes.count * ~self._lifetimes.survived

    @cached_property
    def _screened(self) -> tuple[Ints, Floats]:
        return screened_rows(self._lifetimes)

    @cached_property
    def _scores(self) -> Scores:
        problem, seen = self._problem, self._problem.observations()
        rows, shares = self._screened
        return Scores(
            self._run, rows, shares * np.bincount(seen.term, seen.count, len(problem.sample))[rows]
        )

    @cached_property
    def _null(self) -> Refit | None:
        return refit(self._problem)

    def assumptions(self) -> list[Assumption]:
        """Return those that the data can speak to."""
        problem, spells = self._problem, self._problem.sample.spells
        design, covariates = problem.parameters.scale.design, problem.sample.covariates
        if self._lifetimes.n_failed < _LEAST_FAILURES:
            return []
        if design.held or not design.has_intercept:
            return self._held() if problem.family.has_scale and design.held else []
        # A unit's last stress depends on how long it lived, so one that changes cannot be tested.
        names = [
            name
            for name in term_columns(self._run)[:_MOST_COLUMNS]
            if spells is None or (spells.covariates[name] == covariates[name][spells.unit]).all()
        ]
        found = [a for n in names for a in (self._trend(n), self._spread(n), *self._shares(n))]
        found += [self._interaction(*pair) for pair in combinations(names, 2) if len(names) <= 3]
        return [assumption for assumption in found if assumption is not None]

    def _held(self) -> list[Assumption]:
        held, fixed = self._problem.parameters.scale.design.held, self._problem.spec.fixed
        kept = {n: v for n, v in fixed.items() if n in self._problem.family.parameter_names}
        kept |= {n: v for n, v in fixed.items() if n in self._problem.spec.options.extras}
        freed = cache(lambda: refit(self._problem, fixed=kept))

        def doubt(p: str) -> str:
            return (
                f"The data contradict the fixed value of {listing(held)} ({p}). Leave it out of "
                f"fixed={self._describe(self._null, freed())}."
            )

        return [self._assumption("fixed coefficients", UNTESTED, freed, doubt)]

    def _term(self, name: str) -> tuple[str, Floats]:
        """Return a covariate as the formula has it, such as log(kv), with its columns."""
        factors = self._problem.spec.formula.terms.factors
        text = next((text for text, f in factors.items() if f.columns == [name]), quoted(name))
        names, matrix = self._problem.parameters.scale.design.names, self._problem.parameters.matrix
        is_its = [re.fullmatch(re.escape(text) + r"(\[[^:]*\])?", n) is not None for n in names]
        if any(is_its):
            return text, matrix[:, is_its]
        design = Design(parse_terms(text), self._problem.sample.covariates, len(matrix))
        return text, design.matrix[:, 1:]

    def _new_columns(self, columns: Floats, fitted: Floats) -> Floats:
        """Return an orthonormal basis for what some columns add to the fitted ones."""
        rows, count = self._screened[0], self._lifetimes.count
        shares = self._failures[rows] / self._failures.sum() + count[rows] / count.sum()
        some, held = (matrix[rows] * np.sqrt(shares)[:, None] for matrix in (columns, fitted))
        units = np.array([np.abs(column).max() + 1e-300 for column in columns[rows].T])
        slopes = np.linalg.lstsq(held, some / units)[0]
        _, sizes, axes = np.linalg.svd(np.linalg.qr(some / units - held @ slopes, mode="r"))
        basis = axes[: len(sizes)][sizes > 1e-6].T / sizes[sizes > 1e-6]
        return columns @ (basis / units[:, None]) - fitted @ (slopes @ basis)

    def _trend(self, name: str) -> Assumption | None:
        text, column = self._term(name)
        if column.shape[1] != 1 or len(knots := np.unique(column)) < 3:
            return None
        if len(knots) > _MOST_LEVELS:  # a broken line stands for separate levels
            knots = np.unique(
                np.quantile(column[self._failures > 0], np.linspace(0.03, 0.97, _KNOTS))
            )

        def doubt(p: str) -> str:
            curved = self._with_terms(f"I({text}**2)")
            advice = f"Add I({text}**2) to the formula" + self._describe(self._null, curved)
            if (logged := self._with_log(name)) and curved:
                is_as_good = logged.log_likelihood > curved.log_likelihood - 2
                moved = self._describe(self._null, logged)
                advice = f"Write log({text}) for {text}{moved}" if is_as_good else advice
            return (
                f"The relation between life and {name} bends away from the formula's ({p}), so "
                f"answers are biased, and most beyond the tested range. {advice}."
            )

        return self._on_scale(f"trend in {name}", hats(column[:, 0], knots), doubt)

    def _interaction(self, first: str, second: str) -> Assumption | None:
        (left, a), (right, b) = self._term(first), self._term(second)
        if not 0 < a.shape[1] * b.shape[1] <= _MOST_LEVELS:
            return None

        def doubt(p: str) -> str:
            moved = self._describe(self._null, self._with_terms(f"{left}:{right}"))
            return (
                f"The effect of {first} on life depends on {second} ({p}). Add {left}:{right} to "
                f"the formula{moved}."
            )

        columns = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
        return self._on_scale(f"{first} with {second}", columns, doubt)

    def _with_terms(self, terms: str, **changes: Any) -> Refit | None:
        try:
            formula = parse_formula(f"{self._problem.spec.formula.text} + {terms}")
        except RelstanError:
            return None
        return refit(self._problem, formula=formula, **changes)

    def _with_log(self, name: str) -> Refit | None:
        """Refit with the log of a covariate that stands in the formula as it is."""
        time, terms = self._problem.spec.formula.text.split("~", 1)
        alone = rf"(^|\+)\s*({re.escape(quoted(name))})\s*(?=$|\+)"
        if not re.search(alone, terms):
            return None
        return refit(
            self._problem, formula=parse_formula(f"{time}~" + re.sub(alone, r"\1 log(\2)", terms))
        )

    def _on_scale(
        self, check: str, columns: Floats, doubt: Callable[[str], str]
    ) -> Assumption | None:
        columns, sample = (
            self._new_columns(columns, self._problem.parameters.matrix),
            self._problem.sample,
        )
        if not columns.shape[1]:
            return None

        def extended() -> Refit | None:
            if sample.spells is not None:
                return None
            added = {f"added term {i}": column for i, column in enumerate(columns.T)}
            wider = replace(sample, covariates=sample.covariates | added)
            return self._with_terms(" + ".join(map(quoted, added)), sample=wider)

        return self._assumption(check, self._scores.test(0, columns), extended, doubt)

    def _spread(self, name: str) -> Assumption | None:
        parameters = self._problem.parameters
        if not parameters.free:
            return None
        parameter = parameters.free[0].name
        if any(given.startswith(f"{parameter}[") for given in parameters.varying):
            return None
        found = self._common(name, parameter, parameters.position[parameter], "spread", parameter)
        return found and replace(found, general=bool(self._shares(name)))  # a share may cause it

    def _common(
        self, name: str, parameter: str, index: int, check: str, noun: str
    ) -> Assumption | None:
        """Return the assumption that a parameter does not change with a covariate."""
        (text, columns), vary = self._term(name), self._problem.spec.vary
        if not 0 < columns.shape[1] < _MOST_LEVELS:
            return None
        predictor = self._problem.parameters.varying.get(parameter)
        fitted = predictor.design.matrix[: len(columns)] if predictor else columns[:, :1] ** 0
        levels, new = np.unique(columns), self._new_columns(columns, fitted)
        if not new.shape[1]:
            return None
        screen = self._scores.test(index, new)
        if columns.shape[1] == 1 and 2 < len(levels) <= _FEW_LEVELS:
            apart = self._scores.test(index, self._new_columns(hats(columns[:, 0], levels), fitted))
            if apart[1] < screen[1] / 20:
                screen, text = apart, f"C({quoted(name)})"
        wider = {**vary, parameter: f"{vary[parameter]} + {text}" if predictor else text}
        extended = cache(lambda: refit(self._problem, vary=wider))

        def doubt(p: str) -> str:
            return (
                f"The model has one {noun} for every {name}, but the data show that it "
                f"differs ({p}). Fit with vary={wider}{self._describe(self._null, extended())}."
            )

        return self._assumption(f"{check} across {name}", screen, extended, doubt)

    def _shares(self, name: str) -> list[Assumption | None]:
        parameters = self._problem.parameters
        shares = {s: parameters.position.get(s) for s in ("defective", "dead_on_arrival")}
        shares["weight"] = parameters.position.get("weight[1]")
        return [
            self._common(name, share, index, share, f"{share.replace('_', ' ')} share")
            for share, index in shares.items()
            if index is not None and "weight[1]" not in parameters.varying
        ]

    def _assumption(
        self,
        check: str,
        score: Finding,
        extended: Callable[[], Refit | None],
        doubt: Callable[[str], str],
    ) -> Assumption:
        def test() -> Finding:
            if self._null is None or (wider := extended()) is None:
                return score
            size, failures = wider.problem.parameters.size, self._lifetimes.n_failed
            ratio = max(2 * (wider.log_likelihood - self._null.log_likelihood), 0)
            # With few failures the ratio runs high, by about this factor (after Bartlett, 1937).
            shrunk = ratio * max(failures - size, 0) / failures
            return ratio, chi_square(shrunk, size - self._null.problem.parameters.size)[1]

        return Assumption(check, test, doubt, float(np.nan_to_num(score[1])))
