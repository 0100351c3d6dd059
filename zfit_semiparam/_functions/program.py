"""A user's function, recorded as a list of NumPy operations that runs on many rows at once."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .operations import OF_SHAPE, OPERATIONS, ROW_BY_ROW
from .parameters import Bounds

_BLOCK = 2**17  # numbers computed at a time, which then stay in the processor's cache
_MOST_DECISIONS = 8  # on one path through a Python function; each can double the paths


class Instruction(NamedTuple):
    """An operation on the values in some slots."""

    operation: str | np.ufunc
    inputs: tuple[int, ...]
    attributes: dict[str, Any]

    def run(self, arrays: list[np.ndarray]) -> np.ndarray:
        """Apply it to arrays whose first axis is that of the rows, or has length one."""
        name = self.operation
        function = OPERATIONS[name] if isinstance(name, str) else name
        if name in OF_SHAPE:
            return function(arrays[0][0], **self.attributes)[None]
        if name in ROW_BY_ROW:
            rows = ([a[i % len(a), ...] for a in arrays] for i in range(max(map(len, arrays))))
            return np.array([function(*row, **self.attributes) for row in rows])
        if len(ranks := {array.ndim for array in arrays}) > 1:
            arrays = [array[:, *(None,) * (max(ranks) - array.ndim)] for array in arrays]
        return function(*arrays, **self.attributes)


class NumpyProgram:
    """A function of points and rows of parameter values. It is plain data, so it pickles.

    Slot 0 holds the points, the next slots a parameter each, and the others what is recorded.
    """

    def __init__(self, bounds: Bounds, recorder: Callable[[NumpyProgram], int]) -> None:
        """``recorder`` records the function, and returns the slot of its result."""
        self.n_parameters, self._bounds = len(bounds[0]), bounds
        self._slots: list[np.ndarray | None] = [None] * (1 + self.n_parameters)
        self._instructions: dict[int, Instruction] = {}
        self._output = recorder(self)
        self._width = 1  # the most numbers that single rows held for a point; large in a KDE

    def constant(self, value: Any) -> int:
        """Record a constant, and return its slot."""
        self._slots.append(np.asarray(value)[None])
        return len(self._slots) - 1

    def known(self, slot: int) -> np.ndarray | None:
        """Return the value in a slot, if it depends on neither points nor parameters."""
        return None if (value := self._slots[slot]) is None else value[0]

    def record(self, operation: str | np.ufunc, *inputs: int, **attributes: Any) -> int:
        """Record an operation, and return the slot of its result."""
        instruction = Instruction(operation, inputs, attributes)
        constants = [value for slot in inputs if (value := self._slots[slot]) is not None]
        if len(constants) == len(inputs):
            with np.errstate(all="ignore"):
                return self.constant(instruction.run(constants)[0])
        self._instructions[len(self._slots)] = instruction
        self._slots.append(None)
        return len(self._slots) - 1

    @cached_property
    def _schedule(self) -> list[tuple[int, Instruction, set[int]]]:
        """The instructions that the output needs, each with the slots that it reads last."""
        needed, schedule = {self._output}, []
        for slot, instruction in reversed(self._instructions.items()):
            if slot in needed:
                schedule.append((slot, instruction, set(instruction.inputs) - needed))
                needed.update(instruction.inputs)
        return schedule[::-1]

    def __call__(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows = np.minimum(np.maximum(rows, self._bounds[0]), self._bounds[1])  # as zfit does
        size = 1 + _BLOCK // (1 + len(points) * self._width)
        with np.errstate(all="ignore"):  # NaN marks parameters that are not allowed
            blocks = [self._run(points, rows[i : i + size]) for i in range(0, len(rows), size)]
        return blocks[0] if len(blocks) == 1 else np.vstack([np.empty((0, len(points))), *blocks])

    def _run(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        slots: list[Any] = self._slots.copy()
        slots[: 1 + self.n_parameters] = points[None], *rows.T
        for slot, instruction, spent in self._schedule:
            try:
                slots[slot] = instruction.run([slots[i] for i in instruction.inputs])
            except ValueError:
                if len(rows) == 1:
                    raise
                # A mask that depends on the parameters gives each row a length of its own.
                return np.vstack([self._run(points, row[None]) for row in rows])
            if len(rows) == 1:
                self._width = max(self._width, slots[slot].size // (1 + len(points)))
            for i in spent:
                slots[i] = None
        results, output = np.empty((len(rows), len(points))), slots[self._output]
        results[:] = output.reshape(len(output), output[0].size)
        return results


class _Undecided(BaseException):
    """Python asked for the truth of the value in this slot. No ``except Exception`` may hide it."""


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A stand-in for a number, which records the arithmetic that is done with it."""

    def __init__(self, program: NumpyProgram, slot: int, decisions: list[bool]) -> None:
        self.program, self.slot, self._decisions = program, slot, decisions

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # In-place arithmetic rebinds the name, as it does for a float.
        if method != "__call__" or ufunc.nout > 1 or options.keys() - {"out"}:
            return NotImplemented
        slots = [_slot_of(number, self.program) for number in inputs]
        return Symbol(self.program, self.program.record(ufunc, *slots), self._decisions)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("A symbol has no value.")

    def __bool__(self) -> bool:
        if not self._decisions:
            raise _Undecided(self.slot)
        return self._decisions.pop(0)


def _slot_of(number: Any, program: NumpyProgram) -> int:
    if isinstance(number, Symbol):
        return number.slot
    if isinstance(number, np.ndarray):  # as which NumPy's scalars arrive in comparisons
        number = number[()]
    if not isinstance(number, numbers.Real):
        raise TypeError(f"Only real numbers can be recorded, not {type(number).__name__}.")
    return program.constant(float(number))


def record_python(
    function: Callable[..., Any], program: NumpyProgram, path: tuple[bool, ...] = ()
) -> int:
    """Record a Python function of the parameters with all its branches; return the result's slot.

    ``path`` holds the outcomes of the first conditions that the function tests.
    """
    decisions = list(path)
    symbols = [Symbol(program, 1 + i, decisions) for i in range(program.n_parameters)]
    try:
        return _slot_of(function(*symbols), program)
    except _Undecided as undecided:
        if len(path) == _MOST_DECISIONS:
            raise RecursionError("The function has too many branches to record.") from None
        branches = [record_python(function, program, (*path, side)) for side in (True, False)]
        return program.record("SelectV2", *undecided.args, *branches)
