"""The two ways to run a Stan program, behind one interface."""

import os

from relstan.basics.errors import RelstanError, unknown
from relstan.engines.cmdstan import CmdStanEngine, find_cmdstan, may_be_installed
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import Engine

ENGINES = ("auto", "embedded", "cmdstan")


def choose_engine(name: str | None) -> Engine:
    """Return the engine of this name, or of $RELSTAN_ENGINE, or the best at hand."""
    what = "engine" if name else "engine in $RELSTAN_ENGINE:"
    name = name or os.environ.get("RELSTAN_ENGINE") or "auto"
    if name not in ENGINES:
        raise unknown(what, name, ENGINES)
    if name == "embedded" or (name == "auto" and not may_be_installed()):
        return EmbeddedEngine()
    try:
        return CmdStanEngine(find_cmdstan())
    except RelstanError:
        if name == "auto":
            return EmbeddedEngine()
        raise
