"""A program's density without the Jacobian of its constraints, which stanli always adds."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.engines.embedded import LoadedProgram
from relstan.stancode.blocks import block_bodies, code_only, emptied


class WithoutJacobian(LoadedProgram):
    """The density, less that of the same program with no model, which is the Jacobian alone."""

    def __init__(self, program: LoadedProgram) -> None:
        super().__init__(program.source, program.data)
        self._whole, text = program, program.source.text
        body = code_only(text)[block_bodies(text).get("transformed parameters", slice(0))]
        # Transformed parameters may add to the Jacobian, and through _lp functions to the model.
        adjusts = re.search(r"\bjacobian\s*\+=|_jacobian\s*\(", body)
        if adjusts and re.search(r"_lp\s*\(", body):
            raise RelstanError(
                f"The transformed parameters of {program.source.name} add both to the target and "
                "to the Jacobian, so map cannot part the two. Move the _lp calls to the model."
            )
        blocks = ["model", "generated quantities", *["transformed parameters"] * (not adjusts)]
        source = replace(program.source, text=emptied(text, *blocks))
        self.constraints = LoadedProgram(source, program.data)

    @property
    def model(self) -> Any:  # type: ignore[override]
        return self._whole.model

    def density(self, raw: Floats) -> tuple[float, Floats]:
        value, gradient = self._whole.density(raw)
        jacobian, slope = self.constraints.density(raw)
        return (value - jacobian, gradient - slope) if jacobian > -np.inf else (jacobian, slope)

    def value(self, raw: Floats) -> float:
        return self.density(raw)[0]

    def values(self, raw: Floats) -> Floats:
        return np.array([self.value(point) for point in raw])
