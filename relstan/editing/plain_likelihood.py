"""The plain program's likelihood: a term for each kind of row that the data have."""

from dataclasses import dataclass

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.data.lifetimes import Lifetimes
from relstan.editing.draft import Draft, block, remark
from relstan.problem import likelihood


@dataclass(frozen=True)
class Term:
    """The rows `name`, and what they do to log_lik. `{i}` stands for a subscript of rows."""

    name: str
    about: str
    statement: str


_TERMS = {
    likelihood.EXACT: Term(
        "failed", "failed at their time", "= log_density(log_u{i}, {theta}) - log_scale{i}"
    ),
    likelihood.RIGHT: Term("survived", "outlived it", "= log_survival(log_u{i}, {theta})"),
    likelihood.LEFT: Term("before", "failed before it", "= log_failure(log_u{i}, {theta})"),
    likelihood.INTERVAL: Term(
        "between", "failed in an interval from it", "= log_interval(log_u{i}, width{i}, {theta})"
    ),
    likelihood.NARROW_INTERVAL: Term(
        "narrow",
        "failed in a very short interval from it",
        "= log_narrow_interval(log_u{i}, width{i}, {theta})",
    ),
    likelihood.ENTRY: Term(
        "late",
        "were first seen at an age above 0",
        "-= log_survival(log(entry{i}) - log_scale{i}, {theta})",
    ),
}
OBSERVED = ("time", "width", "entry", "count", *(term.name for term in _TERMS.values()))
"""The variables of the data that say what was observed."""


def write_likelihood(draft: Draft, lifetimes: Lifetimes, stratum: Ints | None) -> None:
    """Compute log_lik from `log_scale` and `theta`, which has a value for each `stratum`."""
    rows, width = _rows_by_term(lifetimes)
    draft.give(
        "vector<lower=0>[N]", "time", np.where(lifetimes.left, lifetimes.upper, lifetimes.lower)
    )
    if width.any():
        draft.give("vector<lower=0>[N]", "width", width, "of an interval: log(its end / time)")
    if lifetimes.entry.any():
        draft.give("vector<lower=0>[N]", "entry", lifetimes.entry, "the age when first seen")
    draft.transformed.append(f"vector[N] log_lik;{remark('of each row')}")
    draft.local.append("vector[N] log_u = log(time) - log_scale;")
    if stratum is None:
        draft.local += [_at_once(draft, term, own, len(lifetimes)) for term, own in rows.items()]
    else:
        lines = [line for t, own in rows.items() for line in _by_stratum(draft, t, own, stratum)]
        draft.local += block("for (s in 1 : S)", lines)
    if (lifetimes.count != 1).any():
        draft.give("vector<lower=0>[N]", "count", lifetimes.count, "the units in each row")
        draft.local.append("log_lik = count .* log_lik;")
    draft.model.append("target += sum(log_lik);")


def _rows_by_term(lifetimes: Lifetimes) -> tuple[dict[Term, Ints], Floats]:
    terms = likelihood.likelihood_terms(lifetimes, np.zeros(len(lifetimes), dtype=np.intp))
    rows = {_TERMS[own.kind]: terms.row[own.start : own.stop] for own in terms.blocks}
    return rows, np.bincount(terms.row, terms.width).astype(float)


def _list_rows(draft: Draft, term: Term, rows: Ints) -> None:
    size = draft.give("int<lower=0>", f"N_{term.name}", len(rows))
    kind = f"array[{size}] int<lower=1, upper=N>"
    draft.give(kind, term.name, rows + 1, f"the rows that {term.about}")


def _at_once(draft: Draft, term: Term, rows: Ints, n_rows: int) -> str:
    subscript = f"[{term.name}]" * (len(rows) < n_rows)
    if subscript:
        _list_rows(draft, term, rows)
    return f"log_lik{subscript} {term.statement.format(i=subscript, theta='theta')};"


def _by_stratum(draft: Draft, term: Term, rows: Ints, stratum: Ints) -> list[str]:
    _list_rows(draft, term, rows[np.argsort(stratum[rows], kind="stable")])
    sizes = np.bincount(stratum[rows], minlength=stratum.max() + 1)
    n = draft.give("array[S] int", f"{term.name}_size", sizes, "how many are in each stratum")
    start = draft.give("array[S] int", f"{term.name}_start", sizes.cumsum() - sizes + 1)
    lines = [
        f"array[{n}[s]] int i = segment({term.name}, {start}[s], {n}[s]);",
        f"log_lik[i] {term.statement.format(i='[i]', theta='theta[s]')};",
    ]
    return block(f"if ({n}[s] > 0)", lines)
