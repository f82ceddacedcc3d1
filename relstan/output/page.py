"""The pieces of any report: the page, its tables and figures, and a fit's estimates."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.disk import PathLike, check_outputs, write_text
from relstan.basics.errors import RelstanError
from relstan.inference.result import APPROXIMATIONS, Doubt
from relstan.output import describe
from relstan.output.display import Display, facts_html, without_noise
from relstan.output.formats import write_table
from relstan.output.plots.estimates import ESTIMATE_PLOTS
from relstan.posterior import storage
from relstan.posterior.moments import noisy_rows
from relstan.posterior.ratio import uses_ratio
from relstan.posterior.run import Run
from relstan.posterior.summary import summarise

_MOST_PANELS = 6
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
<h1>{title}</h1>
<p class="lead">{model}</p>
{body}
</body>
</html>
"""


def write_page(
    path: PathLike, title: str | None, model: str, runs: Sequence[Run], sections: list[str]
) -> Path:
    """Write sections of HTML between a title and the way to repeat the fit."""
    check_outputs([path], [file for run in runs for file in run.problem.inputs])
    body = "\n".join([*sections, heading("To repeat this fit"), facts_html(_repeat_facts(runs[0]))])
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    names = {"title": escape(title or "Reliability report"), "model": escape(model)}
    return write_text(path, _PAGE.format(**names, style=style, body=body))


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def table_html(table: pd.DataFrame) -> str:
    return f'<div class="scroll">{write_table(table, "html", separators=True)}</div>'


def paragraph(text: str, style: str) -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def aside(text: str) -> str:
    return paragraph(text, "aside")


def warning(text: str) -> str:
    return paragraph(text, "warning")


def gallery(figures: list[str]) -> str:
    return f'<div class="figures">{"".join(figures)}</div>'


def estimate_sections(run: Run, level: float, suffix: str = "") -> list[str]:
    """Return the table of estimates and its diagnostics."""
    found, notes = without_noise(summarise(run, level), noisy_rows(run))
    return [
        heading(f"Estimates{suffix}"),
        table_html(found),
        *map(aside, notes),
        heading(f"Checks of the computation{suffix}"),
        *_diagnostics(run, found),
    ]


def display_sections(display: Display) -> list[str]:
    """Return an answer as it prints: its title, its table and its remarks."""
    shown = display.printable()
    tables = [] if shown.table is None else [table_html(shown.table)]
    remarks = [said for said in shown.remarks if not said.startswith("Doubt: ")]  # they open it
    return [heading(shown.title), *tables, *map(aside, remarks)]


def assumption_sections(table: pd.DataFrame | None, doubts: Sequence[Doubt]) -> list[str]:
    """Return the tests of the assumptions, from `goodness_of_fit`. None means that none ran."""
    if table is None or table["p_value"].isna().all():
        said = "No assumption of this model was tested. Judge it by the plots."
        return [heading("Checks of the assumptions"), warning(said)]
    names = [": ".join(name) if isinstance(name, tuple) else name for name in table.index]
    p_values, doubted = table["p_value"].to_numpy(), [doubt.check for doubt in doubts]
    findings = {
        "in doubt: see the top": np.isin(names, doubted),
        "the data cannot test it": np.isnan(p_values),
        "fails": p_values < 0.001,
        "borderline": p_values < 0.05,
    }
    shown = {
        "p-value": [
            "" if np.isnan(p) else "< 0.0001" if p < 1e-4 else f"{p:.2g}" for p in p_values
        ],
        "finding": np.select([*findings.values()], [*findings], "no evidence against it"),
    }
    scope = "A test with few failures can miss much, and none can check ages beyond the data."
    return [
        heading("Checks of the assumptions"),
        table_html(pd.DataFrame(shown, pd.Index(names, name="assumption"))),
        aside(scope),
    ]


def marginals(run: Run) -> str:
    """Return the figure of the first estimates' marginals."""
    names = run.problem.parameters.names[: run.problem.parameters.size or None][:_MOST_PANELS]
    drawing = partial(ESTIMATE_PLOTS["marginals"], run, names=names)
    return figure_html(drawing, "What is known of each estimate.", len(names))


def _diagnostics(run: Run, table: pd.DataFrame) -> list[str]:
    result = run.result
    if uses_ratio(run):
        said = "The optimiser converged."
    elif run.method in APPROXIMATIONS:
        said = "The optimiser converged. The intervals assume a normal shape around its optimum."
    elif run.method == "quadrature":
        said = f"The integration's error is below {result.figures['quadrature_error']:.0e}."
    elif "importance_ess" in result.figures:
        said = f"The weighted draws are worth {table['ESS'].min():,.0f} independent ones."
    elif not run.problem.parameters.size:
        said = "The program has no parameters, so its draws are independent."
    else:
        said = (
            f"The largest R-hat is {table['Rhat'].max():.3f}; near 1 means that the chains agree. "
            f"The draws are worth at least {table['ESS'].min():,.0f} independent ones."
        )
        if run.method == "nuts":
            said += f" {result.statistics['diverging'].sum():.0f} of them diverged."
    shown = warning(f"See the warnings at the top. {said}") if result.cautions else f"<p>{said}</p>"
    return [shown, *map(aside, result.notes)]


def figure_html(drawing: Callable[..., Any], caption: str, n_panels: int = 0) -> str:
    from matplotlib.figure import Figure

    columns = min(n_panels, 3)
    rows = -(-n_panels // 3)
    size = (3.2 * columns + 0.3, 2.7 * rows) if n_panels else (5.6, 3.9)
    figure = Figure(figsize=size, layout="constrained")
    axes = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(n_panels)])
    try:
        drawing(ax=axes if n_panels else figure.add_subplot())
    except RelstanError as error:
        return aside(f"{caption.split('.')[0]}: not drawn. {error}")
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
        *describe.run_facts([run])[:2],
        ("Options", options or "the defaults"),
        ("Versions", ", ".join(f"{name} {version}" for name, version in versions.items())),
    ]
