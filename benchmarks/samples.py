"""The data that several benchmarks share."""

from pathlib import Path

import numpy as np
import pandas as pd

FLUID_FILE = Path(__file__).parent.parent / "relstan/datasets/insulating_fluid.csv"
FLUID = pd.read_csv(FLUID_FILE)


def censored_regression(n):
    """Weibull lives with two covariates. About 40% are censored, each at a time of its own."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n, 2))
    scale = np.exp(5 + x @ [0.5, -0.3])
    life, end = scale * rng.weibull(1.5, n), scale * rng.exponential(1.6, n)
    return pd.DataFrame(
        {"t": np.minimum(life, end), "failed": life < end, "a": x[:, 0], "b": x[:, 1]}
    )
