"""What the commands of every model share: checking paths, fitting, saving and printing."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from relstan.basics.disk import check_outputs, files_behind, replacing
from relstan.basics.errors import RelstanError, fraction
from relstan.core.cli import inputs, printing
from relstan.core.fit import Fit
from relstan.core.model import BaseModel, F
from relstan.core.report import Brief
from relstan.inference.result import APPROXIMATIONS
from relstan.life.quantity import Quantity
from relstan.output.display import Display


def check_paths(flags: Namespace, read: Sequence[Path]) -> None:
    """Check the level, and every path to be written, before any work."""
    fraction("--level", flags.level)
    written = {name: getattr(flags, name, None) for name in ("save", "report", "plot")}
    if written["plot"]:
        _check_image(written["plot"])
    if hasattr(flags, "report"):
        if not flags.report:
            inputs.refuse(flags, ("title", "requirement"), "can be used only with --report")
        Brief.checked(**report_options(flags))
    check_outputs(
        [path for path in written.values() if path],
        [*read, *files_behind(getattr(flags, "prior_from", None))],
    )


def report_options(flags: Namespace) -> dict[str, Any]:
    """Return the keywords that every model's report takes."""
    return {name: getattr(flags, name) for name in ("title", "level", "requirement")}


def fit(model: BaseModel[F], flags: Namespace, read: Sequence[Path] = ()) -> F | None:
    """Fit, and save if asked; or under --methods print the comparison, and return None."""
    if flags.methods and (flags.method not in ("auto", "nuts") or flags.save or flags.report):
        raise RelstanError("--methods cannot be used with --method, --save or --report.")
    check_paths(flags, [*read, *model._inputs])
    if flags.methods:
        inputs.refuse(flags, flags.answer_flags, "cannot be used with --methods")
        compare_methods(model, flags)
        return None
    fitted = model.fit(flags.method, **inputs.fit_options(flags))
    if flags.save:
        fitted.save(flags.save)
    return fitted


def record(fitted: Fit, flags: Namespace) -> dict[str, Any]:
    """Return what the JSON of any fit holds."""
    optimum = fitted._run.result.optimum if fitted.method in APPROXIMATIONS else None
    return {
        "method": fitted.method,
        "seed": fitted.seed,
        "engine": fitted.engine,
        "level": flags.level,
        "summary": fitted.summary(flags.level, stationary=flags.stationary).to_dict("index"),
        "log_likelihood": optimum and optimum.log_likelihood,
        "notes": fitted.notes,
        "doubts": [vars(doubt) for doubt in fitted._doubts],
    }


def show(
    fitted: Fit,
    answers: Mapping[str, Quantity],
    flags: Namespace,
    content: dict[str, Any] | None = None,
    facts: Sequence[tuple[str, str]] = (),
    tables: Sequence[Display] = (),
) -> None:
    """Print a fit with further `facts`, its answers and any `tables`. `content` is its JSON."""
    if flags.format == "json":
        rows = {
            name: {"rows": printing.records(answer.summary(flags.level)), "notes": answer.notes}
            for name, answer in answers.items()
        }
        for name, answer in answers.items():
            if (policy := getattr(answer, "policy", None)) is not None:
                rows[name]["policy"] = printing.records(policy)
        return printing.show_json((content or record(fitted, flags)) | {"answers": rows})
    shown = fitted._display(flags.level, flags.stationary)
    displays = [replace(shown, facts=[*shown.facts, *facts])]
    displays += [answer._display(flags.level) for answer in answers.values()]
    return printing.show([*displays, *tables], flags.format)


def save_plot(axes: Any, path: str) -> None:
    """Write the figure that some axes are in."""
    figure = (axes[0] if hasattr(axes, "__len__") else axes).figure
    with replacing(path) as scratch:
        figure.savefig(scratch, format=_ending(path), dpi=150)


def compare_methods(model: BaseModel[Any], flags: Namespace) -> None:
    """Fit by several methods, and print how far each is from NUTS."""
    listed = (
        [[name for given in flags.methods for name in given.split(",")]] if flags.methods else []
    )
    comparison = model.compare_methods(*listed, **inputs.fit_options(flags))
    if flags.plot:
        save_plot(comparison.plot(), flags.plot)
    table = comparison.summary(flags.level)
    if flags.format == "json":
        seed = next(iter(comparison.fits.values())).seed
        return printing.show_json(
            {"seed": seed, "summary": printing.records(table), "notes": comparison.notes}
        )
    return printing.show([replace(comparison._display(), table=table)], flags.format)


def _ending(path: str) -> str:
    return path.rpartition(".")[2].lower()


def _check_image(path: str) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    if _ending(path) not in FigureCanvasBase.get_supported_filetypes():
        raise RelstanError(
            f"Cannot tell an image format from {path}. End it in .png, .pdf or .svg."
        )
