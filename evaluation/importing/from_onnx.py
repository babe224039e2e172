"""Dense and 1-D convolutional networks from ONNX.

Operators that only move values about, such as Reshape and Transpose, cost nothing: they are run on
an array of the values' places in memory, and the next layer's weights follow those places.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from fallgraph.evaluation.importing.converted import Converted, Floats, unsupported
from fallgraph.evaluation.importing.onnx_layers import OPERATORS, Operators, Tensor
from fallgraph.evaluation.importing.trees import Integers
from fallgraph.recordings.errors import FallgraphError, import_extra

EXTRA = "models"
MOVES = (
    *("Reshape", "Flatten", "Transpose", "Squeeze", "Unsqueeze", "Identity"),
    *("Slice", "Gather", "Split", "Expand", "Tile"),
)
ENDINGS = ("Softmax", "LogSoftmax")
MAX_FEATURES = 1 << 16


@dataclass(frozen=True)
class _Output:
    tensor: Tensor
    ending: str = ""  # the last operator, if it makes probabilities of the sums


def read(path: Path) -> Any:
    onnx = import_extra("onnx", EXTRA)
    try:
        return onnx.load(path, format="protobuf")
    except Exception as error:
        raise FallgraphError(
            f"Cannot read {path} as ONNX: {str(error)[:200]}. Export it again, and keep any .data "
            "file beside it."
        ) from error


def convert(model: Any, channels_last: bool) -> Converted:
    onnx, graph = import_extra("onnx", EXTRA), model.graph
    weights = {tensor.name for tensor in graph.initializer}
    inputs = [entry for entry in graph.input if entry.name not in weights]
    if unknown := dict.fromkeys(_unknown_operators(graph, {entry.name for entry in inputs})):
        raise unsupported(
            f"the ONNX operator {', '.join(unknown)}",
            "A network can have dense layers, 1-D convolutions, pooling, batch normalisation and "
            "the usual activations. Give trees and linear models as the fitted estimator.",
        )
    if len(inputs) != 1 or len(graph.output) != 1:
        raise unsupported(
            f"a network with {len(inputs)} inputs and {len(graph.output)} outputs",
            "Export one with one input and one output.",
        )
    session = _session(model)
    shape = _input_shape(inputs[0])
    places: Integers = np.arange(math.prod(shape[1:]))
    if channels_last and len(shape) != 3:
        raise FallgraphError("channels_last is for an input of (batch, time, channels). Drop it.")
    places = places.reshape(shape[:0:-1]).T if channels_last else places.reshape(shape[1:])
    known = {inputs[0].name: Tensor(0, places.size, np.broadcast_to(places, shape))}
    operators = Operators()
    output = _run(model, known, operators)
    if operators.reads_time_first and not channels_last:
        warnings.warn(
            "This network takes (batch, time, channels). If a raw_window feeds it, save it with "
            "channels_last=True (--channels-last).",
            stacklevel=6,
        )
    result, classes = _sums(output, operators)
    dtype = onnx.helper.tensor_dtype_to_np_dtype(inputs[0].type.tensor_type.elem_type)

    def probabilities(rows: Floats) -> Floats:
        batches = (np.broadcast_to(row[places], shape).astype(dtype) for row in rows)
        found = [session.run(None, {inputs[0].name: batch})[0] for batch in batches]
        return _as_probabilities(np.reshape(found, (len(rows), shape[0], -1))[:, 0], output.ending)

    arrays = operators.layers.arrays(result)
    return Converted(arrays, "softmax", range(classes), places.size, probabilities)


def _unknown_operators(graph: Any, varying: set[str]) -> Iterator[str]:
    """Yield every unsupported operator, so that all are named before anything else fails."""
    understood = {*OPERATORS, *MOVES, *ENDINGS, "Dropout", "Cast", "Log"}
    for node in graph.node:
        branches = [attribute.g for attribute in node.attribute if attribute.HasField("g")]
        if node.op_type == "If" and node.input[0] not in varying:
            for branch in branches:
                yield from _unknown_operators(branch, varying)
                if varying.intersection(output.name for output in branch.output):
                    varying.update(node.output)
        elif branches or (node.op_type != "Shape" and varying.intersection(node.input)):
            varying.update(node.output)
            if node.op_type not in understood or node.domain not in ("", "ai.onnx"):
                yield node.op_type


def _session(model: Any) -> Any:
    runtime = import_extra("onnxruntime", EXTRA)
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    try:
        return runtime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"]
        )
    except Exception as error:
        raise FallgraphError(
            f"onnxruntime cannot run this network: {str(error)[:300]}. Export it again."
        ) from error


def _input_shape(entry: Any) -> tuple[int, ...]:
    shape = [dim.dim_value for dim in entry.type.tensor_type.shape.dim]
    if len(shape) < 2 or not 0 < math.prod(shape[1:]) <= MAX_FEATURES:
        raise unsupported(
            f"the input '{entry.name}' with the shape {[size or '?' for size in shape]}",
            "Export it with the batch first, and with every other length fixed.",
        )
    return (shape[0] or 1, *shape[1:])


def _nodes(graph: Any, known: dict[str, Any]) -> Iterator[Any]:
    """Yield the nodes that run. PyTorch guards a squeeze with an If, of which one branch runs."""
    to_array = import_extra("onnx", EXTRA).numpy_helper.to_array
    known.update({tensor.name: to_array(tensor) for tensor in graph.initializer})
    for node in graph.node:
        if node.op_type != "If":
            yield node
            continue
        taken = "then_branch" if known[node.input[0]] else "else_branch"
        (branch,) = (attribute.g for attribute in node.attribute if attribute.name == taken)
        yield from _nodes(branch, known)
        known.update(zip(node.output, [known[out.name] for out in branch.output], strict=True))


def _run(model: Any, known: dict[str, Any], operators: Operators) -> _Output:
    onnx = import_extra("onnx", EXTRA)
    ends: dict[int, _Output] = {}  # by the result that a Sigmoid or a softmax gave
    for node in _nodes(model.graph, known):
        given: list[Any] = [known[name] if name else None for name in node.input]
        settings = {a.name: onnx.helper.get_attribute_value(a) for a in node.attribute}
        tensors = [item for item in given if isinstance(item, Tensor)]
        kind = node.op_type
        try:
            if kind != "Where" and any(isinstance(item, tuple) for item in given):
                raise ValueError("it reads a comparison")
            if not tensors or kind == "Shape":
                made = _evaluate(model, node, [getattr(item, "places", item) for item in given])
            elif kind in ("Dropout", "Cast"):
                made = tensors
            elif kind in MOVES:
                moved = _evaluate(model, node, [given[0].places, *given[1:]])
                made = [replace(given[0], places=places) for places in moved]
            elif kind == "Log":
                end = ends.get(tensors[0].result)
                if end is None or end.ending != "Softmax":
                    raise ValueError("it follows no softmax")
                made = [replace(tensors[0], result=-1 - len(ends))]
                ends[made[0].result] = replace(end, ending="LogSoftmax")
            elif any(tensor.result < 0 for tensor in tensors):
                raise ValueError("it follows a softmax, which must come last")
            elif kind in ENDINGS:
                made = [replace(tensors[0], result=-1 - len(ends))]
            else:
                made = [OPERATORS[kind](operators, *given, **settings)]
        except (ValueError, TypeError, AttributeError, IndexError) as error:
            raise unsupported(
                f"the ONNX operator {kind} '{node.name}': {error}", "Replace that layer."
            ) from error
        if tensors and kind in (*ENDINGS, "Sigmoid"):
            ends[made[0].result] = _Output(tensors[0], kind)
        known.update(zip(node.output, made, strict=False))
    last = known[model.graph.output[0].name]
    if not isinstance(last, Tensor):
        raise unsupported("a network whose output ignores its input", "Export it again.")
    end = ends.get(last.result, _Output(last))
    if end.ending == "Sigmoid" and last.size > 1:
        raise unsupported("a Sigmoid over several outputs", "End with a softmax, or with logits.")
    if end.ending in ENDINGS and last.places.size != end.tensor.places.size:
        raise unsupported("a part of a softmax", "Export the network with all its classes.")
    return end


def _evaluate(model: Any, node: Any, values: list[Any]) -> list[Any]:
    """Run one node in ONNX's reference implementation, which needs a whole model for the opset."""
    helper = import_extra("onnx", EXTRA).helper
    feeds = {name: value for name, value in zip(node.input, values, strict=True) if name}
    ends = ([*map(helper.make_empty_tensor_value_info, names)] for names in (feeds, node.output))
    graph = helper.make_graph([node], "operator", *ends)
    alone = helper.make_model(graph, opset_imports=model.opset_import)
    return list(import_extra("onnx.reference", EXTRA).ReferenceEvaluator(alone).run(None, feeds))


def _sums(output: _Output, operators: Operators) -> tuple[int, int]:
    """Return the result that holds the log-odds, and the number of classes."""
    tensor = output.tensor
    if tensor.places.ndim == 0:
        tensor = replace(tensor, places=tensor.places.reshape(1))
    count = tensor.places[0].size
    if count != max(tensor.places.shape[1:], default=1) or not operators.layers.entries:
        raise unsupported(
            f"an output with the shape {list(tensor.places.shape)}",
            "A classifier's last layer gives one value for each class.",
        )
    result = operators.in_order(tensor, tensor.places[0].ravel())
    if count == 2:
        result = operators.layers.dense(result, np.array([[-1.0], [1.0]]), 0.0)
    return result, max(count, 2)


def _as_probabilities(found: Any, ending: str) -> Floats:
    found = found.astype(float)
    if found.shape[1] == 1:
        second = found if ending == "Sigmoid" else special.expit(found)
        return np.asarray(np.c_[1 - second, second])
    return np.asarray(found if ending == "Softmax" else special.softmax(found, axis=1))
