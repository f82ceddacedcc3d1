"""Parsing a formula with formulaic's grammar."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from relstan import limits
from relstan.data.expressions import Expression
from relstan.errors import RelstanError

_BATCH = re.compile(r"\(\s*1\s*\|\s*(?:`([^`]+)`|([^\W\d][\w.]*))\s*\)")
_MOST_TERMS = 20_000
_EXAMPLE = "Write it as 'hours ~ 1' or 'hours ~ log(load)', with `backticks` around odd names."


@dataclass(frozen=True)
class Terms:
    """The right-hand side: products of factors, by the factors' text. The intercept is ()."""

    products: tuple[tuple[str, ...], ...]
    factors: dict[str, Expression]

    @property
    def columns(self) -> list[str]:
        """The columns that the terms read."""
        return list(dict.fromkeys(c for factor in self.factors.values() for c in factor.columns))


@dataclass(frozen=True)
class Formula:
    """``time ~ terms + (1 | batch)``."""

    text: str
    time: str
    terms: Terms
    batch: str | None


def parse_formula(text: str) -> Formula:
    """Parse and check a model's formula."""
    if not isinstance(text, str):
        raise RelstanError(f"The formula must be text, not a {type(text).__name__}. {_EXAMPLE}")
    sides = re.fullmatch(r"\s*(?:`([^`]+)`|([^~`]+?))\s*~(.+)", text[:20_000], re.DOTALL)
    limits.check(len(text), limits.FORMULA_CHARACTERS, "characters in the formula", _EXAMPLE)
    if sides is None or not sides[3].strip() or not (sides[1] or sides[2]).strip():
        raise RelstanError(f"The formula {text!r} needs a time column, ~ and terms. {_EXAMPLE}")
    if sides[2] and re.match(r"(log|sqrt|exp|I|Surv)\(", sides[2]):
        raise RelstanError(
            f"The left of ~ must be the time column itself, not {sides[2]}. The model takes its "
            "log, and the keywords failed= and upper= say how it is censored."
        )
    batches = list(_BATCH.finditer(sides[3]))
    if len(batches) > 1:
        raise RelstanError(
            "A formula may have one (1 | batch) term. Join the groupings into one column, or "
            "enter the others as factors."
        )
    right, batch = sides[3], None
    if batches:
        before, after = right[: batches[0].start()].strip(), right[batches[0].end() :].strip()
        if (before and not before.endswith("+")) or (after and after[0] not in "+-"):
            raise RelstanError(f"In {text!r}, join {batches[0][0]} to the other terms with +.")
        right, batch = (before[:-1] or "1") + after, batches[0][1] or batches[0][2]
    return Formula(text, sides[1] or sides[2], parse_terms(right), batch)


@lru_cache(maxsize=64)
def parse_terms(text: str) -> Terms:
    """Parse the right-hand side of a formula."""
    from formulaic import Formula as Grammar
    from formulaic import SimpleFormula
    from formulaic.parser import DefaultFormulaParser

    limits.check(len(text), limits.FORMULA_CHARACTERS, "characters in the formula", _EXAMPLE)
    if re.search(r"(^|[\s+*:(])\.($|[\s+*:)-])", re.sub("`[^`]*`", "", text)):
        raise RelstanError("A formula cannot use '.' for every column. Name the covariates.")
    try:
        size = _most_terms(DefaultFormulaParser().get_ast(text))
        limits.check(size, _MOST_TERMS, "products in the formula", "Use fewer interactions.")
        parsed = Grammar(text)
        if not isinstance(parsed, SimpleFormula):
            raise RelstanError(f"Cannot use {text.strip()!r}: | belongs only in (1 | batch).")
        products, factors = [], {}
        for term in parsed:
            named = [f for f in term.factors if f.eval_method.value != "literal"]
            if any(f.expr != "1" for f in term.factors if f not in named):
                raise RelstanError(f"Cannot use the term {term}. Put arithmetic inside I().")
            products.append(tuple(f.expr for f in named))
            for factor in named:
                factors[factor.expr] = Expression(factor.expr, factor.eval_method.value == "lookup")
    except RelstanError:
        raise
    except Exception as error:  # formulaic lets Python's own parser errors through
        reason = str(error).split("\n")[0]
        raise RelstanError(f"Cannot read the terms {text.strip()!r}: {reason} {_EXAMPLE}") from None
    if not products:
        raise RelstanError(f"The terms {text.strip()!r} leave nothing to estimate. {_EXAMPLE}")
    return Terms(tuple(products), factors)


def _most_terms(node: Any) -> float:
    """Bound the work of expanding the operators, which can grow exponentially."""
    if not hasattr(node, "operator"):
        return 1
    sizes, symbol = [_most_terms(argument) for argument in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        return min(sizes[0] + 1, 1e6) ** min(int(power) if power.isdecimal() else 40, 40)
    if symbol in (":", "*", "in"):
        return min(sizes[0] * sizes[1] + (symbol != ":") * sum(sizes), 1e15)
    return sum(sizes)
