"""Recording what zfit computes as a NumPy program, from its TensorFlow graph."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import tensorflow as tf
from tensorflow.python.eager import context, execute
from tensorflow.python.framework.func_graph import FuncGraph
from tensorflow.python.ops import cond_v2, resource_variable_ops

from .._functions.operations import OPERATIONS
from .._functions.program import NumpyProgram

_PASS_THROUGH = {"Identity", "IdentityN", "StopGradient", "EnsureShape", "ReadVariableOp"}


@contextlib.contextmanager
def uncompiled() -> Iterator[None]:
    """Run the body of every ``tf.function`` in place; compiling one takes a third of a second."""
    before = tf.config.functions_run_eagerly()
    tf.config.run_functions_eagerly(True)
    try:
        yield
    finally:
        tf.config.run_functions_eagerly(before)


def record_graph(
    compute: Callable[[Any], Any], params: Sequence[Any], n_axes: int, program: NumpyProgram
) -> int:
    """Record ``compute(points)`` as a function of ``params``; return the result's slot.

    Raises if the code needs a parameter's value in Python, or an operation has no NumPy twin.
    """
    graph = FuncGraph("recorded")
    with graph.as_default(), uncompiled(), contextlib.ExitStack() as stack:
        shapes = [None, n_axes], *([] for _ in params)
        inputs = [tf.compat.v1.placeholder(tf.float64, shape) for shape in shapes]
        # zfit's own `value` would add ten operations, of a millisecond each, to every use.
        for param, placeholder in zip(params, inputs[1:], strict=True):
            vars(param)["value"] = lambda placeholder=placeholder: placeholder
            stack.callback(vars(param).pop, "value")
        result = tf.convert_to_tensor(compute(inputs[0]))
    slots = {tensor.name: slot for slot, tensor in enumerate(inputs)}
    for outside, inside in graph.captures:
        slots[inside.name] = program.constant(_present_value(outside))
    output = _slot(result, slots, program)
    for op in graph.get_operations():
        # zfit's own checks, such as of a negative rate, mark values that are not allowed.
        if op.type == "Assert" or (op.type == "If" and "AssertGuard" in op.name):
            holds = _slot(op.inputs[0], slots, program)
            if not program.known(holds):
                output = program.record("SelectV2", holds, output, program.constant(float("nan")))
    return output


def _present_value(captured: Any) -> Any:
    """Read a tensor or a variable that the graph took from outside."""
    if captured.dtype != tf.resource:
        return captured.numpy()
    (content,) = resource_variable_ops.get_eager_safe_handle_data(captured).shape_and_type
    return tf.raw_ops.ReadVariableOp(resource=captured, dtype=content.dtype).numpy()


def _slot(tensor: Any, slots: dict[str, int], program: NumpyProgram) -> int:
    """Record a tensor and those that it needs, unless ``slots`` has them."""
    if tensor.name not in slots:
        slots[tensor.name] = _record(tensor, slots, program)
    return slots[tensor.name]


def _record(tensor: Any, slots: dict[str, int], program: NumpyProgram) -> int:
    op, output = tensor.op, tensor.value_index
    if op.type == "Const":
        return program.constant(tf.get_static_value(tensor))
    if op.type in _PASS_THROUGH:
        return _slot(op.inputs[output], slots, program)
    inputs = [_slot(source, slots, program) for source in op.inputs]
    if op.type in ("If", "StatelessIf"):
        branches = []
        for branch in cond_v2.get_func_graphs(op):
            arguments = dict(zip((t.name for t in branch.inputs), inputs[1:], strict=True))
            branches.append(_slot(branch.outputs[output], arguments, program))
        return program.record("SelectV2", inputs[0], *branches)
    if op.type in OPERATIONS:
        names = _attribute_names(OPERATIONS[op.type])
        attributes = {n: output if n == "output" else _plain(op.get_attr(n)) for n in names}
        return program.record(op.type, *inputs, **attributes)
    constants = [program.known(slot) for slot in inputs]
    if op.op_def.is_stateful or any(value is None for value in constants):
        raise NotImplementedError(f"TensorFlow's {op.type} has no NumPy twin.")
    tensors = [tf.constant(value, t.dtype) for value, t in zip(constants, op.inputs, strict=True)]
    pairs = tuple(item for a in op.op_def.attr for item in (a.name, op.get_attr(a.name)))
    results = execute.execute(op.type.encode(), len(op.outputs), tensors, pairs, context.context())
    return program.constant(results[output].numpy())


def _attribute_names(operation: Callable[..., Any]) -> list[str]:
    return inspect.getfullargspec(operation).kwonlyargs if inspect.isfunction(operation) else []


def _plain(attribute: Any) -> Any:
    return attribute.name if isinstance(attribute, tf.DType) else attribute
