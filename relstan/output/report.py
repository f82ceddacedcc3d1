"""One self-contained page that tells a colleague what was fitted and what came of it."""

from collections.abc import Mapping
from functools import partial
from html import escape
from pathlib import Path

import pandas as pd

from relstan.basics.disk import PathLike
from relstan.basics.errors import RelstanError
from relstan.data.table import label
from relstan.life import questions
from relstan.life.fitted import at_covariates, term_columns
from relstan.life.population import Population
from relstan.output.describe import with_scale
from relstan.output.display import facts_html
from relstan.output.page import (
    aside,
    estimate_sections,
    figure_html,
    gallery,
    heading,
    marginals,
    table_html,
    warning,
    write_page,
)
from relstan.output.plots import bands
from relstan.output.plots.kinds import LIFETIME_PLOTS
from relstan.output.plots.levels import split_levels, typical_covariates
from relstan.posterior.run import Run

_B_LIVES = [0.01, 0.1, 0.5]
_DATA_ROWS = 10
_CAPTIONS = {
    "probability": "Probability plot. Points near their line mean that the family suits the data.",
    "reliability": "Reliability, over an estimate that assumes no family.",
    "life_stress": "Life against stress, with the units tested.",
    "hazard": "The failure rate of the units that reach each age.",
    "residuals": "Residuals. A bend away from the diagonal means a poor fit.",
}


def write_report(path: PathLike, runs: Mapping[str, Run], use: Population | None) -> Path:
    """Write the page for one run, named "", or for one run for each failure mode."""
    parts = []
    if use is not None:
        parts += b_lives("B-lives", use)
        drawing = partial(bands.plot_reliability, use)
        parts.append(gallery([figure_html(drawing, "Reliability, with its 95% band.")]))
    for mode, run in runs.items():
        suffix = f" (mode {mode})" if mode else ""
        if use is None:
            parts += b_lives(f"B-lives{suffix}", _tested(run))
        parts += _run_sections(run, suffix)
    return write_page(path, runs, parts)


def _tested(run: Run) -> Population:
    """Return life at the tested conditions, or at a typical one; in a new batch, if batched."""
    new_batch = bool(run.problem.parameters.batches)
    try:
        conditions = split_levels(run).population.conditions
    except RelstanError:
        return at_covariates(run, typical_covariates(run), 1, new_batch)
    fitted = run.problem.sample.covariates
    covariates = {
        name: pd.Categorical(column) if hasattr(fitted[name], "codes") else column.to_numpy()
        for name, column in conditions.items()
    }
    return at_covariates(run, covariates, len(conditions), new_batch)


def b_lives(title: str, population: Population) -> list[str]:
    table = questions.quantile(population, pd.Index(_B_LIVES, name="life")).summary(0.95)
    table = table.rename(index=lambda p: f"B{100 * p:g}", level=table.index.nlevels - 1)
    explained = (
        f"B10 is the age, in {population.time_name}, by which 10% have failed. LB to UB is a 95% "
        f"interval. From {population.title}."
    )
    notes = map(warning, population.notes)
    return [heading(title), aside(explained), table_html(table[["Median", "LB", "UB"]]), *notes]


def _run_sections(run: Run, suffix: str) -> list[str]:
    sample = run.problem.sample
    data, *model = run.problem.facts(with_priors=run.method != "mle")
    rows = (
        f"The first {min(_DATA_ROWS, len(sample))} of {len(sample):,} distinct rows, by time. Each "
        "life lies between lower and upper; a survivor has no upper bound."
    )
    return [
        heading(f"Data as read{suffix}"),
        f"<p>{escape(data[1])}.</p>",
        table_html(sample.frame().head(_DATA_ROWS).map(label)),
        aside(rows),
        heading(f"Model and priors{suffix}"),
        facts_html([("Model", run.problem.title), *model]),
        *estimate_sections(with_scale(run), suffix),
        heading(f"Plots{suffix}"),
        gallery(_figures(run)),
    ]


def _figures(run: Run) -> list[str]:
    kinds = [kind for kind in _CAPTIONS if kind != "life_stress" or term_columns(run)]
    figures = [figure_html(partial(LIFETIME_PLOTS[kind], run), _CAPTIONS[kind]) for kind in kinds]
    return [*figures, marginals(run)]
