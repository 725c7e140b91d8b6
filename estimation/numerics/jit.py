"""Compiled kernels that import numba only on first use, so that the API process never does.

A kernel has exactly one compiled form, read from its annotations. That lets `compile_all` prepare every kernel before
the first request.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast, get_args

import numpy as np

from estimation.numerics.arrays import Layout

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {int: "int64", float: "float64", bool: "boolean"}


class _Inner:
    def __init__(self, function: Callable[..., Any], reorder: bool = False) -> None:
        update_wrapper(self, function)
        self.function = function
        self.options = {"nogil": True, "error_model": "numpy", "fastmath": reorder and {"reassoc", "contract"}}

    @cached_property
    def compiled(self) -> Any:
        import numba

        return numba.njit(**self.options)(self.function)

    @property
    def _numba_type_(self) -> Any:
        """How numba learns that compiled code may call this object."""
        return self.compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.function.__name__} is for kernels to call")


class _Kernel(_Inner):
    def __init__(self, function: Callable[..., Any], reorder: bool = False) -> None:
        super().__init__(function, reorder)
        annotations = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
        self.kinds: list[Any] = [kind if kind in _SCALARS else get_args(kind)[1] for kind in annotations]
        arrays = [(position, kind) for position, kind in enumerate(self.kinds) if isinstance(kind, Layout)]
        self.inputs = [(position, np.dtype(kind.dtype)) for position, kind in arrays if not kind.writable]
        _kernels.append(self)

    @cached_property
    def compiled(self) -> Any:
        import numba

        def numba_type(kind: Any) -> Any:
            if not isinstance(kind, Layout):
                return getattr(numba.types, _SCALARS[kind])
            element = numba.from_dtype(np.dtype(kind.dtype))
            return numba.types.Array(element, kind.dimensions, "C", readonly=not kind.writable)

        return numba.njit([tuple(map(numba_type, self.kinds))], cache=True, **self.options)(self.function)

    def __call__(self, *arguments: Any) -> Any:
        converted = list(arguments)
        for position, dtype in self.inputs:
            converted[position] = np.ascontiguousarray(converted[position], dtype)
        return self.compiled(*converted)


_kernels: list[_Kernel] = []


def kernel(function: Function) -> Function:
    """Compile a function whose parameters are `int`, `float`, `bool` or arrays named in `numerics.arrays`.

    Arguments are positional. An input array of another type or layout is copied; an `Out…` array must fit as it is.
    """
    return cast(Function, _Kernel(function))


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums the compiler may reorder, so as to use vector instructions."""
    return cast(Function, _Kernel(function, reorder=True))


def inner(function: Function) -> Function:
    """A function for kernels of the same file to call: numba's cache does not see changes in other files."""
    return cast(Function, _Inner(function))


def inlined(function: Function) -> Function:
    """An inner function that is compiled into each call, so that a constant argument unrolls its loops."""
    wrapped = _Inner(function)
    wrapped.options["forceinline"] = True
    return cast(Function, wrapped)


Share = Callable[[Sequence[Callable[[], object]]], None]
"""Takes steps that each compile one file's kernels, and may run them in other processes to fill numba's cache."""


def compile_all(share: Share | None = None) -> None:
    """Compile every imported kernel, or load it from numba's cache."""
    for each in _kernels:
        if each.compiled.stats.cache_misses and share:
            files = dict.fromkeys(other.function.__module__ for other in _kernels)
            share([partial(_compile_file, file) for file in files])
            share = None


def _compile_file(module: str) -> list[Any]:
    return [each.compiled for each in _kernels if each.function.__module__ == module]


def unchecked(function: Function) -> Function:
    """A kernel without the conversion of its arguments, for one that is called thousands of times on small arrays."""
    assert isinstance(function, _Kernel)
    return cast(Function, function.compiled)
