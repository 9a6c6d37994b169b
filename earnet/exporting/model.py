"""From a recorded decision to an ONNX model, and a session that runs one."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from earnet.exporting.decision import Recorded
from earnet.exporting.tracing.graph import Branch, Node
from earnet.exporting.tracing.tensor import BOOLEAN, FLOAT
from earnet.support.errors import EarnetError
from earnet.support.version import VERSION

try:
    import onnx
    import onnxruntime
    from onnx import helper, numpy_helper
except ImportError:
    raise EarnetError("Exporting needs ONNX. Run: pip install 'earnet[export]'") from None

OPSET, IR_VERSION = 17, 8  # ONNX Runtime reads these from 1.13 on


def as_model(recorded: Recorded, metadata: Mapping[str, Any]) -> bytes:
    used = {name for node in recorded.nodes for name in node.needs()}
    constants = [
        numpy_helper.from_array(array, name)
        for name, array in recorded.graph.constants.items()
        if name in used
    ]
    inputs, outputs = (
        [
            helper.make_tensor_value_info(name, BOOLEAN if name == "usable" else FLOAT, shape)
            for name, shape in shapes.items()
        ]
        for shapes in (recorded.inputs, recorded.outputs)
    )
    model = helper.make_model(
        helper.make_graph(_nodes(recorded.nodes), "decision", inputs, outputs, constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="earnet",
        producer_version=VERSION,
    )
    helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items()})
    onnx.checker.check_model(model)
    return bytes(model.SerializeToString())


def session_of(model: bytes) -> Any:
    """On one thread of the CPU, as a phone would run it."""
    onnxruntime.disable_telemetry_events()  # where it was loaded before earnet, and on Windows
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])


def _nodes(nodes: Sequence[Node]) -> list[Any]:
    return [
        helper.make_node(
            node.kind,
            node.inputs,
            node.outputs,
            name=node.outputs[0],  # ONNX Runtime 1.19 cannot fuse nodes that have no name
            **{key: _attribute(attribute) for key, attribute in node.attributes.items()},
        )
        for node in nodes
    ]


def _attribute(value: Any) -> Any:
    if not isinstance(value, Branch):
        return value
    output = helper.make_tensor_value_info(value.output, FLOAT, None)
    return helper.make_graph(_nodes(value.nodes), value.output, [], [output])
