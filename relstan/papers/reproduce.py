"""Running the reproductions, and counting their verdicts."""

from pathlib import Path

import pandas as pd

from relstan.basics.disk import PathLike
from relstan.basics.errors import collected_warnings
from relstan.engines import default_engine, engine_for_many
from relstan.output.display import Display
from relstan.papers import PAPERS, exp_power, gamma, log_burr, type2
from relstan.papers.ledger import AGREES, DIFFERS, UNEXPLAINED, Ledger

_MODULES = dict(zip(PAPERS, (gamma, log_burr, exp_power, type2), strict=True))


def reproduce_papers(paper: str | None, out: PathLike) -> Display:
    """Write a folder for each paper, and return the counts of verdicts."""
    counts, remarks = {}, []
    for name in [paper] if paper else PAPERS:
        ledger = Ledger(Path(out) / name, _MODULES[name].CITATION)
        with default_engine(engine_for_many(None)), collected_warnings() as cautions:
            _MODULES[name].reproduce(ledger)
        if cautions:
            ledger.say("## Warnings from these fits\n\n" + "\n\n".join(dict.fromkeys(cautions)))
        verdicts = ledger.close()
        counts[name] = {
            v: int((verdicts["verdict"] == v).sum()) for v in (AGREES, DIFFERS, UNEXPLAINED)
        }
        remarks += [
            f"Unexplained in {name}, {row.where}: {row.quantity} is printed as {row.printed}, "
            f"and ours is {row.ours:.5g}."
            for row in verdicts[verdicts["verdict"] == UNEXPLAINED].itertuples()
        ]
    table = pd.DataFrame.from_dict(counts, orient="index").rename_axis("paper")
    remarks.append(
        f"Each paper's numbers, reasons and figures are in {Path(out, 'PAPER', 'README.md')}."
    )
    return Display("Printed numbers beside ours", (), table, remarks)
