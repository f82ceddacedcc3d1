"""Which efforts NUTS tries, and in what order."""

from dataclasses import replace

import numpy as np
import pytest

import relstan as rs
from relstan.engines.embedded import EmbeddedEngine


@pytest.mark.parametrize(
    ("divergences", "third"), [(3, 0.985), (400, 0.93)], ids=["a few", "very many"]
)
def test_the_shortest_steps_are_tried_only_after_a_few_divergences(monkeypatch, divergences, third):
    rng, lot = np.random.default_rng(0), np.arange(80) // 10
    data = {"t": rng.weibull(2, 80) * rng.lognormal(0, 0.5, 8)[lot], "lot": lot}
    sample, tried = EmbeddedEngine.sample, []

    def diverging_twice(engine, program, settings):
        chains = sample(engine, program, settings)
        tried.append(settings.target_accept)
        diverging = np.zeros_like(chains.statistics["diverging"])
        diverging[0, :divergences] = len(tried) <= 2
        return replace(chains, statistics=chains.statistics | {"diverging": diverging})

    monkeypatch.setattr(EmbeddedEngine, "sample", diverging_twice)
    rs.Model("t ~ (1 | lot)", data, family="weibull").fit("nuts", engine="embedded", seed=1)
    assert tried[:3] == [0.75, 0.92, third]
