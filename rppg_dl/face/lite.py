"""Reads a TensorFlow Lite file into plain layers and weights."""

from typing import Any

import numpy as np
import tflite
from numpy.typing import NDArray

Layer = dict[str, Any]
Weights = dict[str, NDArray[np.float32]]

DTYPES = {tflite.TensorType.FLOAT32: "<f4", tflite.TensorType.FLOAT16: "<f2", tflite.TensorType.INT32: "<i4"}
INDEX_VECTORS = {1: tflite.Int32Vector, 2: tflite.Uint16Vector, 3: tflite.Uint8Vector}


def read_tflite(content: bytes) -> tuple[dict[str, Any], Weights]:
    """The graph (`input`, `outputs`, `layers`) and its weights in torch's layouts, keyed `<layer index>.<name>`."""
    model = tflite.Model.GetRootAsModel(content, 0)
    graph = model.Subgraphs(0)
    constants: dict[int, NDArray[Any]] = {}
    for index in range(graph.TensorsLength()):
        if (buffer := model.Buffers(graph.Tensors(index).Buffer())).DataLength():
            constants[index] = _constant(graph.Tensors(index), buffer.DataAsNumpy())

    layers: list[Layer] = []
    weights: Weights = {}
    for operator in map(graph.Operators, range(graph.OperatorsLength())):
        kind = tflite.opcode2name(model.OperatorCodes(operator.OpcodeIndex()).BuiltinCode())
        inputs, output = operator.InputsAsNumpy().tolist(), operator.Outputs(0)
        if kind in ("DEQUANTIZE", "DENSIFY"):
            constants[output] = constants[inputs[0]]
            continue
        shapes = [graph.Tensors(index).ShapeAsNumpy().tolist() for index in (inputs[0], output)]
        settings, arrays = _describe(kind, operator, [constants[i] for i in inputs if i in constants], *shapes)
        weights |= {f"{len(layers)}.{name}": np.ascontiguousarray(a, dtype=np.float32) for name, a in arrays.items()}
        layers.append({"kind": kind, "inputs": [i for i in inputs if i not in constants], "output": output, **settings})
    return {"input": graph.Inputs(0), "outputs": graph.OutputsAsNumpy().tolist(), "layers": layers}, weights


def _describe(
    kind: str, operator: Any, constants: list[NDArray[Any]], source: list[int], target: list[int]
) -> tuple[Layer, dict[str, NDArray[Any]]]:
    def options(schema: type) -> Any:
        return _table(schema, operator.BuiltinOptions())

    match kind:
        case "CONV_2D" | "DEPTHWISE_CONV_2D":
            dense = kind == "CONV_2D"
            conv = options(tflite.Conv2DOptions if dense else tflite.DepthwiseConv2DOptions)
            weight = constants[0].transpose((0, 3, 1, 2) if dense else (3, 0, 1, 2))
            padding = (target[1] - 1) * conv.StrideH() + weight.shape[2] - source[1]
            settings = {
                "channels": [source[3], target[3]],
                "groups": 1 if dense else source[3],
                "kernel": weight.shape[2],
                "stride": conv.StrideH(),
                "padding": max(padding, 0) if conv.Padding() == tflite.Padding.SAME else 0,
                "relu": _fused_relu(conv),
            }
            return settings, {"weight": weight, "bias": constants[1]}
        case "PRELU":
            return {"channels": source[3]}, {"weight": constants[0].ravel()}
        case "ADD":
            return {"relu": _fused_relu(options(tflite.AddOptions))}, {}
        case "PAD":
            _, height, width, channels = constants[0].tolist()
            return {"padding": [*width, *height, *channels]}, {}
        case "RESIZE_BILINEAR":
            return {"size": target[1:3], "align_corners": options(tflite.ResizeBilinearOptions).AlignCorners()}, {}
        case "MAX_POOL_2D" | "DEPTH_TO_SPACE":
            return {"factor": max(source[1] // target[1], target[1] // source[1])}, {}
        case "RESHAPE":
            return {"shape": target[1:]}, {}
        case "RELU" | "CONCATENATION":
            return {}, {}
    raise NotImplementedError(f"TensorFlow Lite operator {kind}")


def _fused_relu(options: Any) -> bool:
    return bool(options.FusedActivationFunction() == tflite.ActivationFunctionType.RELU)


def _table(schema: type, table: Any) -> Any:
    parsed = schema()
    parsed.Init(table.Bytes, table.Pos)
    return parsed


def _constant(tensor: Any, data: NDArray[np.uint8]) -> NDArray[Any]:
    values, shape = data.view(DTYPES[tensor.Type()]), tensor.ShapeAsNumpy()
    if (sparsity := tensor.Sparsity()) is None:
        return values.reshape(shape)
    # Compressed sparse rows along the last axis.
    axis = sparsity.DimMetadata(sparsity.DimMetadataLength() - 1)
    starts = _table(INDEX_VECTORS[axis.ArraySegmentsType()], axis.ArraySegments()).ValuesAsNumpy().astype(int)
    columns = _table(INDEX_VECTORS[axis.ArrayIndicesType()], axis.ArrayIndices()).ValuesAsNumpy()
    dense = np.zeros((len(starts) - 1, shape[-1]), values.dtype)
    dense[np.repeat(np.arange(len(dense)), np.diff(starts)), columns] = values
    return dense.reshape(shape)
