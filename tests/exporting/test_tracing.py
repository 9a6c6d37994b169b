"""Each traced operation runs in ONNX Runtime, against PyTorch's or SciPy's own."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch
from torch import nn

from earnet.accelerated.portable import matrices
from earnet.accelerated.tracing import only_if
from earnet.exporting import forms  # noqa: F401
from earnet.exporting.decision import Recorded
from earnet.exporting.model import as_model, session_of
from earnet.exporting.tracing.graph import Graph, Node, needed
from earnet.exporting.tracing.tensor import NotTraceableError, Traced, named
from earnet.features import BandFeatures
from earnet.models import CCA, CSP, KernelRidge, Reservoir, Ridge
from earnet.models.evoked import XdawnTangent
from earnet.models.tracking import LagRidge
from earnet.signal import DelayEmbedding, FilterBank, LearnableFilterBank
from earnet.signal.resampling import by_polyphase, polyphase


def noise(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))


def in_runtime(function, x):
    graph = Graph()
    with torch.inference_mode(), torch.device("cpu"):
        y = function(Traced(graph, "x", x))
        graph.nodes.append(Node("Identity", [named(graph, y, torch.float32)], ["y"], {}))
    recorded = Recorded(graph, needed(graph.nodes, ["y"]), {"x": x.shape}, {"y": y.shape})
    return session_of(as_model(recorded, {})).run(None, {"x": x.float().numpy()})[0]


def written(x):
    y = 2 * x
    row = y[:, 1]
    y[..., ::2] = x[..., 1::2]
    y[0].diagonal().add_(row[1, :3])
    return y + row[:, None].relu_()


OPERATIONS = {
    "views that are written to": written,
    "layout": lambda x: x.flip(1).roll(3, 2).unfold(2, 4, 3).repeat(1, 2, 1, 1).triu()[:, [2, 0]],
    "reductions": lambda x: x.std(2) + x.median(2).values + x.logsumexp(2) - x.norm(dim=2),
    "nan": lambda x: x.log().nanmean(2).nan_to_num(3) + (~x.log().isfinite()).sum(2) % 4,
    "differences": lambda x: x.diff(0)[..., 1:] + x.diff(2, prepend=x[..., :1]),
    "indices": lambda x: x.gather(2, x.topk(3).indices) + torch.arange(10.0)[x.argmax(2, True)],
    "bins": lambda x: nn.functional.adaptive_avg_pool1d(x, 4),
    "complex": lambda x: (lambda z: z @ z.mH * (1 + 2j))(torch.complex(x, x.exp())).imag,
    "branch": lambda x: only_if(x.sum() < 9e9, lambda: x.sin(), x) + x.sin(),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_equal_pytorchs(name):
    x = noise(2, 3, 10)
    np.testing.assert_allclose(in_runtime(OPERATIONS[name], x), OPERATIONS[name](x), atol=2e-5)


@pytest.mark.parametrize("n", [7, 64, 307, 375, 1250])
def test_fourier_transforms_equal_numpys(n):
    x = noise(2, n)
    spectrum = np.fft.rfft(x.double(), norm="ortho")
    found = in_runtime(lambda x: torch.view_as_real(torch.fft.rfft(x, norm="ortho")), x)
    np.testing.assert_allclose(found[..., 0] + 1j * found[..., 1], spectrum, atol=1e-5)
    found = in_runtime(lambda x: torch.fft.irfft(torch.fft.rfft(x)[:, : n // 3], n + 25), x)
    np.testing.assert_allclose(found, np.fft.irfft(np.fft.rfft(x)[:, : n // 3], n + 25), atol=1e-5)


def test_a_network_of_usual_layers_equals_pytorchs():
    torch.manual_seed(0)
    layers = [nn.Conv1d(3, 8, 4, padding="same"), nn.BatchNorm1d(8), nn.ELU(), nn.MaxPool1d(2)]
    layers += [nn.ConvTranspose1d(8, 4, 3), nn.AvgPool1d(2), nn.GroupNorm(2, 4), nn.GELU()]
    layers += [nn.Linear(11, 6), nn.LayerNorm(6), nn.ReLU(True), nn.Dropout(), nn.Softplus()]
    layers += [
        nn.TransformerEncoderLayer(6, 2, 8, batch_first=True),
        nn.Flatten(),
        nn.LogSoftmax(1),
    ]
    network, x = nn.Sequential(*layers).eval(), noise(1, 3, 40)
    np.testing.assert_allclose(in_runtime(network, x), network(x).detach(), atol=2e-5)


@pytest.mark.parametrize("n_times", [20, 64, 1500])
def test_filters_equal_scipys_even_with_poles_near_one(n_times):
    bank, x = (
        FilterBank([(0.1, 1), (8, 12), (1, 100)], 500, order=6),
        noise(2, 2, n_times).cumsum(2),
    )
    expected = np.stack([scipy.signal.sosfilt(own, x) for own in bank.coefficients], 1)
    np.testing.assert_allclose(in_runtime(bank, x), expected, atol=3e-6 * float(x.abs().max()))


@pytest.mark.parametrize("ratio", [0.5, 100 / 256, 128 / 125, 2])
def test_resampling_equals_scipys(ratio):
    (up, down, taps), x = polyphase(ratio), noise(2, 333)
    expected = scipy.signal.resample_poly(x, up, down, 1, taps, padtype="edge")
    found = in_runtime(lambda x: by_polyphase(x[None], up, down, taps)[0], x)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("n", [1, 2, 5, 18])
def test_matrix_functions_equal_scipys(n):
    axes = torch.linalg.qr(noise(3, n, n)).Q
    x = 50 * axes * torch.logspace(-3, 0, n) @ axes.mT
    exact = x.double().numpy()
    np.testing.assert_allclose(
        in_runtime(matrices.logarithm, x), [*map(scipy.linalg.logm, exact)], atol=2e-4
    )
    found = in_runtime(lambda x: matrices.inverse_and_log_determinant(x)[1], x)
    np.testing.assert_allclose(found, np.linalg.slogdet(exact)[1], atol=2e-4)
    found = in_runtime(matrices.largest_eigenvalue, x)
    np.testing.assert_allclose(found, np.linalg.eigvalsh(exact)[:, -1], rtol=1e-5)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_the_hermitian_eigenproblem_equals_pytorchs(n):
    def absolute(x):
        z = torch.complex(x + x.mT, x - x.mT)
        values, axes = torch.linalg.eigh(z)
        return torch.view_as_real(axes * (values.abs() + torch.arange(n))[..., None, :] @ axes.mH)

    np.testing.assert_allclose(
        in_runtime(absolute, noise(9, n, n)), absolute(noise(9, n, n)), atol=1e-4
    )


def test_code_that_reads_a_value_is_refused():
    with pytest.raises(NotTraceableError, match="depends on the values"):
        in_runtime(lambda x: x if x.sum() > 0 else -x, noise(3))
    with pytest.raises(RuntimeError, match="numpy"):
        in_runtime(lambda x: torch.tensor(x.numpy()), noise(3))


class Fitted(nn.Module):
    def __init__(self, module, then=lambda found: found, before=lambda x: x):
        super().__init__()
        self.module, self.then, self.before = module, then, before

    def forward(self, x):
        return self.then(self.module(self.before(x)))


ROWS, LABELS = noise(40, 3, 90, seed=5), torch.arange(40) % 2
MODULES = {
    "butterworth": lambda: FilterBank([(4, 8), (8, 13)], 100),
    "zero phase": lambda: FilterBank([(4, 8), (8, 13)], 100, "chebyshev2", zero_phase=True),
    "fir": lambda: FilterBank([(8, 13)], 100, "fir"),
    "learnable": lambda: LearnableFilterBank([(4, 8)], 100),
    "embedding": lambda: DelayEmbedding(5).fit(ROWS),
    "reservoir": lambda: Fitted(
        Reservoir(3, 20, leak=[0.3, 1]), lambda x: x[0], lambda x: x.mT[:, :9]
    ),
    "ridge": lambda: Ridge(1.0).fit(ROWS[:, 0], ROWS[:, 1, :2]),
    "kernel": lambda: KernelRidge(200.0).fit(ROWS[:, 0], ROWS[:, 1, :2]),
    "cca": lambda: CCA([10, 12], 100),
    "csp": lambda: Fitted(CSP(1).fit(ROWS @ ROWS.mT, LABELS), before=lambda x: x @ x.mT),
    "bands": lambda: BandFeatures(100, (1, 40)),
    "xdawn": lambda: XdawnTangent(1).fit(ROWS, LABELS),
    "lags": lambda: LagRidge(range(4), 0.1).fit(ROWS, ROWS[:, :1]),
}
TRACERS = {
    "ours": lambda module, x: lambda new: in_runtime(module, new),
    "export": lambda module, x: torch.export.export(module, (x,), strict=False).module(),
    "jit": lambda module, x: torch.jit.trace(module, x, check_trace=False),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("tracer", TRACERS)
@pytest.mark.parametrize("name", MODULES)
def test_a_traced_public_module_follows_a_new_input(name, tracer):
    module, new = MODULES[name]().eval(), noise(2, 3, 90, seed=1)
    with torch.no_grad():
        found = TRACERS[tracer](module, noise(2, 3, 90))(new)
        np.testing.assert_allclose(found, module(new), atol=2e-4, rtol=1e-4)
