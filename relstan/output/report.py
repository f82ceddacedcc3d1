"""One self-contained page that tells a colleague what was fitted and what came of it."""

import base64
import io
from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.disk import PathLike, check_outputs, write_text
from relstan.basics.errors import RelstanError
from relstan.data.table import label
from relstan.inference.result import APPROXIMATIONS
from relstan.inference.run import Run
from relstan.life import questions
from relstan.life.fitted import at_covariates, term_columns
from relstan.life.population import Population
from relstan.output import describe
from relstan.output.display import facts_html
from relstan.output.formats import format_table
from relstan.output.plots import bands
from relstan.output.plots.kinds import FIT_PLOTS
from relstan.output.plots.levels import split_levels, typical_covariates
from relstan.posterior import storage
from relstan.posterior.summary import summarise

_B_LIVES = [0.01, 0.1, 0.5]
_DATA_ROWS = 10
_MOST_PANELS = 6
_CAPTIONS = {
    "probability": "Probability plot. Points near their line mean that the family suits the data.",
    "reliability": "Reliability, over an estimate that assumes no family.",
    "life_stress": "Life against stress, with the units tested.",
    "hazard": "The failure rate of the units that reach each age.",
    "residuals": "Residuals. A bend away from the diagonal means a poor fit.",
}
_PAGE = """\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<h1>Reliability report</h1>
<p class="lead">{title}</p>
{body}
</body>
</html>
"""


def write_report(path: PathLike, runs: Mapping[str, Run], use: Population | None) -> Path:
    """Write the page for one run, named "", or for one run for each failure mode."""
    check_outputs([path], [file for run in runs.values() for file in run.problem.inputs])
    first, parts = next(iter(runs.values())), []
    cautions = [f"{m}: {c}" if m else c for m, run in runs.items() for c in run.result.cautions]
    parts += [f'<p class="warning">{escape(caution)}</p>' for caution in cautions]
    if use is not None:
        parts += _b_lives("B-lives", use)
        drawing = partial(bands.plot_reliability, use)
        parts.append(
            f'<div class="figures">{_figure(drawing, "Reliability, with its 95% band.")}</div>'
        )
    for mode, run in runs.items():
        suffix = f" (mode {mode})" if mode else ""
        if use is None:
            parts += _b_lives(f"B-lives{suffix}", _tested(run))
        parts += _run_sections(run, suffix)
    title = describe.title(first.problem) if "" in runs else f"Failure modes: {', '.join(runs)}"
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    parts += [_heading("To repeat this fit"), facts_html(_repeat_facts(first))]
    return write_text(path, _PAGE.format(title=escape(title), style=style, body="\n".join(parts)))


def _heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def _table(table: pd.DataFrame) -> str:
    return f'<div class="scroll">{format_table(table, "html")}</div>'


def _aside(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>'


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


def _b_lives(heading: str, population: Population) -> list[str]:
    table = questions.quantile(population, pd.Index(_B_LIVES, name="life")).summary(0.95)
    table = table.rename(index=lambda p: f"B{100 * p:g}", level=table.index.nlevels - 1)
    explained = (
        f"B10 is the age, in {population.time_name}, by which 10% have failed. LB to UB is a 95% "
        f"interval. From {population.title}."
    )
    notes = [f'<p class="warning">{escape(note)}</p>' for note in population.notes]
    return [_heading(heading), _aside(explained), _table(table[["Median", "LB", "UB"]]), *notes]


def _run_sections(run: Run, suffix: str) -> list[str]:
    sample, table = run.problem.sample, summarise(run)
    data, *model = describe.model_facts(run.problem, with_priors=run.method != "mle")
    rows = (
        f"The first {min(_DATA_ROWS, len(sample))} of {len(sample):,} distinct rows, by time. Each "
        "life lies between lower and upper; a survivor has no upper bound."
    )
    return [
        _heading(f"Data as read{suffix}"),
        f"<p>{escape(data[1])}.</p>",
        _table(sample.frame().head(_DATA_ROWS).map(label)),
        _aside(rows),
        _heading(f"Model and priors{suffix}"),
        facts_html([("Model", describe.title(run.problem)), *model]),
        _heading(f"Estimates{suffix}"),
        _table(table),
        _heading(f"Diagnostics{suffix}"),
        *_diagnostics(run, table),
        _heading(f"Plots{suffix}"),
        f'<div class="figures">{"".join(_figures(run))}</div>',
    ]


def _diagnostics(run: Run, table: pd.DataFrame) -> list[str]:
    result = run.result
    if run.method in APPROXIMATIONS:
        said = "The optimiser converged. The intervals assume a normal shape around its optimum."
    elif run.method == "sir":
        said = f"The weighted draws are worth {table['ESS'].min():,.0f} independent ones."
    else:
        said = (
            f"The largest R-hat is {table['Rhat'].max():.3f}; near 1 means that the chains agree. "
            f"The draws are worth at least {table['ESS'].min():,.0f} independent ones."
        )
        if "diverging" in result.statistics:
            said += f" {result.statistics['diverging'].sum():.0f} of them diverged."
    verdict = "See the warnings at the top." if result.cautions else "No check found a problem."
    style = "warning" if result.cautions else "sound"
    scope = "These checks are of the computation. The plots show whether the model suits the data."
    return [f'<p class="{style}">{verdict} {said}</p>', *map(_aside, [*result.notes, scope])]


def _figures(run: Run) -> list[str]:
    kinds = [kind for kind in _CAPTIONS if kind != "life_stress" or term_columns(run)]
    figures = [_figure(partial(FIT_PLOTS[kind], run), _CAPTIONS[kind]) for kind in kinds]
    names = run.problem.parameters.names[: min(run.problem.parameters.size, _MOST_PANELS)]
    marginals = partial(FIT_PLOTS["marginals"], run, names=names)
    return [*figures, _figure(marginals, "What is known of each estimate.", len(names))]


def _figure(drawing: Callable[..., Any], caption: str, n_panels: int = 0) -> str:
    from matplotlib.figure import Figure

    columns = min(n_panels, 3)
    rows = -(-n_panels // 3)
    size = (3.2 * columns + 0.3, 2.7 * rows) if n_panels else (5.6, 3.9)
    figure = Figure(figsize=size, layout="constrained")
    axes = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(n_panels)])
    try:
        drawing(ax=axes if n_panels else figure.add_subplot())
    except RelstanError as error:
        return _aside(f"{caption.split('.')[0]}: not drawn. {error}")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    wide = ' class="wide"' if n_panels > 1 else ""
    return (
        f'<figure{wide}><img src="{source}" width="{size[0] * 96:.0f}" alt="{escape(caption)}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _repeat_facts(run: Run) -> list[tuple[str, str]]:
    versions = run.versions or storage.versions()
    options = ", ".join(f"{name}={value!r}" for name, value in run.options.items())
    return [
        *describe.run_facts(run)[:2],
        ("Options", options or "the defaults"),
        ("Versions", ", ".join(f"{name} {version}" for name, version in versions.items())),
    ]
