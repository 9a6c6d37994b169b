"""Rules for the layers of networks. The others follow from PyTorch's own decompositions."""

from typing import Any

import torch
from torch import Tensor

from earnet.exporting.tracing.graph import Graph
from earnet.exporting.tracing.tensor import COMPOSED, DIRECT, Traced, named, rule


@rule(DIRECT, "convolution")
def _convolution(graph: Graph, out: Tensor, x: Tensor, weight: Tensor, *more: Any, **_: Any) -> str:
    bias, strides, padding, dilations, is_transposed, extra, groups = more
    count = weight.ndim - 2
    settings = {"strides": strides, "pads": padding, "dilations": dilations}
    settings |= {"output_padding": extra} if is_transposed else {}
    settings = {key: sizes * (count // len(sizes)) for key, sizes in settings.items()}
    names = [named(graph, tensor, out.dtype) for tensor in (x, weight, bias) if tensor is not None]
    kind = "ConvTranspose" if is_transposed else "Conv"
    settings["pads"] = 2 * settings["pads"]
    name = graph.node(kind, *names, group=groups, **settings)
    graph.makers[name].multiply_adds = (x if is_transposed else out).numel() * weight[0].numel()
    return name


@rule(DIRECT, "avg_pool2d max_pool2d")
def _pool(graph: Graph, out: Tensor, x: Traced, size: Any, *more: Any, func: Any) -> str:
    is_mean = "avg" in func._schema.name
    usual: list[Any] = [size, [0], *([False, True] if is_mean else [[1], False])]
    strides, padding, third, fourth = [*more, *usual[len(more) :]][:4]
    size, strides, padding = ((2 * list(sizes))[:2] for sizes in (size, strides or size, padding))
    settings = {"kernel_shape": size, "strides": strides, "pads": 2 * padding}
    if is_mean:
        more_settings = {"ceil_mode": int(third), "count_include_pad": int(fourth)}
        return graph.node("AveragePool", x.node_name, **settings, **more_settings)
    dilations = (2 * list(third))[:2]
    return graph.node(
        "MaxPool", x.node_name, **settings, dilations=dilations, ceil_mode=int(fourth)
    )


@rule(COMPOSED, "max_pool1d")
def _max_pool(x: Tensor, size: Any, strides: Any = (), padding: Any = (0,), *more: Any) -> Tensor:
    dilations = more[0] if more else [1]
    rounds_up = any(more[1:])
    sizes = [1, *size], [1, *(strides or size)], [0, *padding], [1, *dilations]
    return torch.max_pool2d(x[..., None, :], *sizes, rounds_up)[..., 0, :]


@rule(COMPOSED, "batch_norm")
def _batch_norm(x: Tensor, weight: Any, bias: Any, mean: Any, variance: Any, *more: Any) -> Tensor:
    is_training, _, epsilon, _ = more
    shape = (-1, *[1] * (x.ndim - 2))
    axes = [0, *range(2, x.ndim)]
    mean, variance = (x.mean(axes), x.var(axes, correction=0)) if is_training else (mean, variance)
    scale = (variance + epsilon).rsqrt() * (1 if weight is None else weight)
    return x * scale.reshape(shape) + ((0 if bias is None else bias) - mean * scale).reshape(shape)


@rule(COMPOSED, "layer_norm")
def _layer_norm(x: Tensor, shape: Any, weight: Any = None, bias: Any = None, *more: Any) -> Tensor:
    axes = list(range(-len(shape), 0))
    centred = x - x.mean(axes, True)
    normalised = centred * (centred.square().mean(axes, True) + (more or [1e-5])[0]).rsqrt()
    return normalised * (1 if weight is None else weight) + (0 if bias is None else bias)


@rule(COMPOSED, "group_norm")
def _group_norm(x: Tensor, count: int, weight: Any = None, bias: Any = None, *more: Any) -> Tensor:
    normalised = _layer_norm(x.reshape(len(x), count, -1), [0], None, None, *more).reshape(x.shape)
    scaled = normalised.movedim(1, -1) * (1 if weight is None else weight)
    return (scaled + (0 if bias is None else bias)).movedim(-1, 1)


@rule(COMPOSED, "scaled_dot_product_attention")
def _attention(query: Tensor, key: Tensor, value: Tensor, *more: Any, **options: Any) -> Tensor:
    attend = torch.ops.aten._scaled_dot_product_attention_math
    return attend(query, key, value, *more, **options)[0]


@rule(COMPOSED, "elu")
def _elu(x: Tensor, alpha: float = 1, scale: float = 1, steepness: float = 1) -> Tensor:
    return scale * torch.where(x > 0, x, alpha * (steepness * x.clamp(max=0)).expm1())


@rule(COMPOSED, "gelu")
def _gelu(x: Tensor, approximate: str = "none") -> Tensor:
    if approximate == "tanh":
        return x / 2 * (1 + ((2 / torch.pi) ** 0.5 * (x + 0.044715 * x**3)).tanh())
    return x / 2 * (1 + (x / 2**0.5).erf())


COMPOSED.update(
    _safe_softmax=lambda x, axis, *_: x.softmax(axis),
    hardtanh=lambda x, low=-1, high=1: x.clamp(low, high),
    leaky_relu=lambda x, slope=0.01: torch.where(x > 0, x, slope * x),
    linear=lambda x, weight, bias=None: x @ weight.T if bias is None else x @ weight.T + bias,
    log_softmax=lambda x, axis, *_: x - x.logsumexp(axis, True),
    silu=lambda x: x * x.sigmoid(),
)
