"""Progress bars for long work, shown only where someone is watching."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]


def is_watched() -> bool:
    """Tell whether this is a terminal or a notebook; $RELSTAN_PROGRESS (0 or 1) overrides."""
    if "RELSTAN_PROGRESS" in os.environ:
        return os.environ["RELSTAN_PROGRESS"] != "0"
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(total: int, label: str) -> Iterator[Advance]:
    """Yield a function that advances a bar, which appears once the work has taken a second."""
    if not is_watched():
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, delay=1, leave=False, file=sys.stderr) as bar:
        yield bar.update
