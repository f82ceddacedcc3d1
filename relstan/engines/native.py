"""The calls of stanli's C library that its Python package leaves out, or wraps too slowly."""

import ctypes
import weakref
from ctypes import POINTER, c_char_p, c_double, c_int, c_int64, c_uint32, c_void_p
from functools import cached_property

import numpy as np
import orjson
import stanli

from relstan.basics.arrays import Floats

_LIBRARY = ctypes.CDLL(str(stanli._runtime_lib_path()))
_ERROR = POINTER(c_char_p)
for _name, _returns, _takes in [
    ("stanli_grad", c_int, [c_void_p] * 4),
    ("stanli_constrain", c_int, [c_void_p] * 3),
    ("stanli_wa_row", c_int, [c_void_p] * 3),
    ("stanli_wa_seed", None, [c_void_p, c_uint32]),
    ("stanli_wa_n_generated_start", c_int64, [c_void_p]),
    ("bs_model_construct", c_void_p, [c_char_p, c_uint32, _ERROR]),
    ("bs_model_destruct", None, [c_void_p]),
    ("bs_param_unconstrain", c_int, [c_void_p, c_void_p, c_void_p, _ERROR]),
    ("bs_free_error_msg", None, [c_char_p]),
]:
    getattr(_LIBRARY, _name).restype, getattr(_LIBRARY, _name).argtypes = _returns, _takes


def _rows(array: Floats) -> list[int]:
    """Return the address of each row of a contiguous matrix."""
    return (array.ctypes.data + array.shape[1] * array.itemsize * np.arange(len(array))).tolist()


def _matrix(values: Floats, width: int) -> Floats:
    """C would read past the end of a row that is too short."""
    matrix = np.ascontiguousarray(values, dtype=float)
    if matrix.ndim != 2 or matrix.shape[1] != width:
        raise ValueError(f"Expected rows of {width} values, not the shape {matrix.shape}.")
    return matrix


class NativeModel(stanli.Model):
    """A stanli model. Only one thread may use it at a time."""

    def __init__(self, mir: str, data: bytes) -> None:
        super().__init__(mir=mir, data=data.decode())
        self.columns, self._has_outputs = super()._column_names()
        self.n_parameters = len(self.constrained_names)
        self.n_deterministic = max(self.n_parameters, _LIBRARY.stanli_wa_n_generated_start(self._m))
        self._height = c_double()
        self._point, self._slope = np.empty((2, self.n_unconstrained))
        self._addresses = (
            self._point.ctypes.data,
            ctypes.addressof(self._height),
            self._slope.ctypes.data,
        )

    def _column_names(self) -> tuple[list[str], bool]:
        return self.columns, self._has_outputs

    def _prepare_run(self, seed: int, threads_per_chain: int) -> None:
        """Keep random transformed data as they are, so that every method sees one density."""

    def _evaluate(self, raw: Floats, addresses: tuple[int | None, ...]) -> float:
        if len(raw) != self.n_unconstrained:
            raise ValueError(f"Expected {self.n_unconstrained} values, not {len(raw)}.")
        self._point[:] = raw
        if _LIBRARY.stanli_grad(self._m, *addresses):
            self._slope[:] = np.nan
            return -np.inf
        return self._height.value if self._height.value < np.inf else -np.inf

    def density(self, raw: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        return self._evaluate(raw, self._addresses), self._slope.copy()

    def value(self, raw: Floats) -> float:
        """Return the log density alone."""
        return self._evaluate(raw, (*self._addresses[:2], None))

    def summit(self, start: Floats) -> Floats | None:
        """Return where Stan's L-BFGS ends, or None if it gives up."""
        start = _matrix(start[None], self.n_unconstrained)
        end, values, options = start[0].copy(), np.empty(len(self.columns)), stanli._OptimizeOpts()
        stanli._lib.stanli_optimize_opts_init(options)
        options.iter, options.jacobian, options.init = 1000, 1, stanli._dptr(start)
        error = ctypes.create_string_buffer(256)
        failed = stanli._lib.stanli_optimize(
            self._m, options, stanli._dptr(end), stanli._dptr(values), c_double(), error, len(error)
        )
        return None if failed else end

    def outputs(self, raw: Floats, seed: int | None) -> Floats:
        """Return every column at each point, or without a seed only the parameters."""
        raw = _matrix(raw, self.n_unconstrained)
        write, width = _LIBRARY.stanli_constrain, self.n_parameters
        if seed is not None and self._has_outputs:
            _LIBRARY.stanli_wa_seed(self._m, seed % 2**32)
            write, width = _LIBRARY.stanli_wa_row, len(self.columns)
        values = np.empty((len(raw), width))
        failed = [write(self._m, *pair) for pair in zip(_rows(raw), _rows(values), strict=True)]
        values[lost := np.flatnonzero(failed)] = np.nan
        if len(lost) and width > self.n_parameters:
            values[lost, : self.n_parameters] = self.outputs(raw[lost], None)
        return values

    @cached_property
    def _bridge(self) -> int:
        """A second copy behind BridgeStan's interface, which unconstrains without JSON."""
        mir, _, data = self._source
        manifest = {"__stanli": {"build_id": stanli.build_id(), "mir": mir, "name": "program"}}
        members = filter(None, [orjson.dumps(manifest)[1:-1], data.encode()[1:-1]])
        error = c_char_p()
        bridge = _LIBRARY.bs_model_construct(b"{%b}" % b",".join(members), self._seed, error)
        if not bridge:
            raise ValueError(_taken(error))
        weakref.finalize(self, _LIBRARY.bs_model_destruct, bridge)
        return bridge

    def unconstrain_rows(self, values: Floats) -> Floats:
        """Return the unconstrained point for each row of parameters."""
        values = _matrix(values, self.n_parameters)
        raw, error = np.empty((len(values), self.n_unconstrained)), c_char_p()
        for given, found in zip(_rows(values), _rows(raw), strict=True):
            if _LIBRARY.bs_param_unconstrain(self._bridge, given, found, error):
                raise ValueError(_taken(error))
        return raw


def _taken(error: c_char_p) -> str:
    message = (error.value or b"").decode(errors="replace")
    _LIBRARY.bs_free_error_msg(error)
    return message
