"""Calling the NumPy mathematics from TensorFlow, eagerly or in a graph."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf


def constant(array: np.ndarray) -> Any:
    """A tensor that a graph refers to, without holding a copy."""
    with tf.init_scope():
        return tf.constant(array)


def in_numpy(
    function: Callable[..., Any], inputs: Sequence[Any], *outputs: tuple[Any, Sequence[int | None]]
) -> Any:
    """Call ``function`` on tensors.

    Each output is declared as (dtype, shape). No gradient flows through.
    """
    tensors = [tf.stop_gradient(tf.convert_to_tensor(tensor)) for tensor in inputs]
    results = tf.numpy_function(function, tensors, [dtype for dtype, _ in outputs], stateful=False)
    results = [
        tf.ensure_shape(result, shape)
        for result, (_, shape) in zip(tf.nest.flatten(results), outputs, strict=True)
    ]
    return results if len(outputs) > 1 else results[0]


class RecentResults:
    """A function of points that keeps its last few results.

    A minimiser asks for the same events at every step, and comparing them is far cheaper than
    locating them in the grid again.
    """

    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        self._function = function
        self._recent: deque[tuple[np.ndarray, Any]] = deque(maxlen=3)

    def __call__(self, points: np.ndarray) -> Any:
        for known, result in list(self._recent):
            if np.array_equal(known, points):
                return result
        result = self._function(points)
        self._recent.appendleft((points.copy(), result))
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._function,)
