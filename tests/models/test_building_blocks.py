"""Deep reservoirs, NVAR, the online ridge and batches of readouts, against plain references."""

import numpy as np
import pytest
import torch
from sklearn import kernel_ridge, linear_model

from earnet import EarnetError
from earnet.models import (
    NVAR,
    DeepReservoir,
    KernelRidge,
    OnlineRidge,
    Reservoir,
    Ridge,
    RidgeReadout,
)

GENERATOR = torch.Generator().manual_seed(0)
SERIES = torch.randn(2, 40, 3, generator=GENERATOR)
ROWS = torch.randn(2, 3, 90, 4, generator=GENERATOR, dtype=torch.float64)
NOISE = torch.randn(2, 3, 90, 2, generator=GENERATOR, dtype=torch.float64)
TARGETS = ROWS[..., :2].sin() + torch.logspace(-2, 1, 6).view(2, 3, 1, 1) * NOISE


def peer_of(reservoir, number, setting, activation="tanh"):
    nodes = pytest.importorskip("reservoirpy.nodes")
    leak, radius, scale = (
        float(getattr(reservoir, key)[setting]) for key in ("leak", "radius", "input_scale")
    )
    recurrent, incoming, bias = (
        getattr(reservoir, key)[number].double().numpy()
        for key in ("recurrent", "incoming", "bias")
    )
    weights = {"W": radius * recurrent, "Win": scale * incoming, "bias": scale * bias}
    return nodes.Reservoir(lr=leak, activation=activation, **weights)


@pytest.mark.parametrize("topology", ["random", "ring", "orthogonal"])
@pytest.mark.parametrize("activation", ["tanh", "sigmoid", "relu", "identity"])
def test_a_reservoir_equals_reservoirpys(topology, activation):
    reservoir = Reservoir(3, 20, bias=0.5, topology=topology, activation=activation)
    expected = peer_of(reservoir, 0, 0, activation).run(SERIES[0].numpy())
    np.testing.assert_allclose(reservoir(SERIES)[0][0, 0, 0], expected, atol=1e-5)
    assert torch.linalg.eigvals(reservoir.recurrent[0]).abs().max() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("units", [[20, 17, 18], [5, 4]])
def test_each_stack_and_setting_of_a_deep_reservoir_equals_a_chain_of_reservoirpys(units):
    deep = DeepReservoir(3, units, leak=[0.2, 0.9], radius=[0.5, 1.0], seed=[0, 1, 2], bias=0.3)
    states, _ = deep(SERIES)
    for number, setting in np.ndindex(3, 2):
        layers = [SERIES[1].numpy()]
        for layer in deep.layers:
            layers.append(peer_of(layer, number, setting).run(layers[-1]))
        np.testing.assert_allclose(states[number, setting, 1], np.hstack(layers[1:]), atol=1e-4)
    first, last = deep(SERIES[:, :13])
    torch.testing.assert_close(torch.cat([first, deep(SERIES[:, 13:], last)[0]], -2), states)


def test_a_reservoir_takes_and_trains_the_users_matrices():
    recurrent, incoming = 0.5 * np.eye(2), np.ones((2, 3))
    reservoir = Reservoir(3, recurrent=recurrent, incoming=incoming, leak=1, train_weights=True)
    states = reservoir(SERIES)[0][0, 0]
    torch.testing.assert_close(states[:, 1, 0], (SERIES[:, 1].sum(1) + states[:, 0, 0] / 2).tanh())
    states.sum().backward()
    assert reservoir.recurrent.grad.any() and reservoir.incoming.grad.any()
    with pytest.raises(EarnetError, match=r"Give incoming .* \(2, 3\)"):
        Reservoir(3, recurrent=recurrent, incoming=incoming.T)


@pytest.mark.parametrize(("delay", "order", "stride"), [(2, 2, 1), (3, 3, 2), (1, 2, 1)])
def test_nvar_equals_reservoirpys_also_in_chunks(delay, order, stride):
    peer = pytest.importorskip("reservoirpy.nodes").NVAR(delay, order, stride)
    nvar, state, parts = NVAR(3, delay, order, stride), None, []
    for chunk in SERIES.split([1, 2, 37], dim=1):
        features, state = nvar(chunk, state)
        parts.append(features[0])
    np.testing.assert_allclose(torch.cat(parts), peer.run(SERIES[0].numpy()), atol=1e-4)


def test_nvar_is_refused_before_it_outgrows_memory():
    with pytest.raises(EarnetError, match="features, and the limit"):
        NVAR(64, delay=50, order=4)
    with pytest.raises(EarnetError, match="GB, and the limit"):
        NVAR(30, delay=10)(torch.zeros(1).expand(100, 10_000, 30))


@pytest.mark.parametrize("forget", [0, 0.05])
@pytest.mark.parametrize("sizes", [1, 7, [1, 60, 29]])
@pytest.mark.parametrize("ridge", [1e-8, 3])
def test_an_online_ridge_equals_a_weighted_ridge_on_all_its_rows(forget, sizes, ridge):
    x, y = 100 + ROWS[0, 0], TARGETS[0, 0]
    model = OnlineRidge(ridge, forget)
    for rows, targets in zip(x.split(sizes), y.split(sizes), strict=True):
        model.partial_fit(rows, targets)
    reference = linear_model.Ridge(ridge).fit(x, y, (1 - forget) ** np.arange(90)[::-1])
    np.testing.assert_allclose(model(x), reference.predict(x), atol=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Ridge([0, 3, 300], "squared_error"),
        lambda: KernelRidge([2, 20], [0.01, 30], search="exhaustive", criterion="squared_error"),
        lambda: KernelRidge(20, [0.01, 30], solver="nystrom", landmarks=20),
    ],
)
def test_a_batch_of_readouts_equals_each_alone(make):
    def fit(x, y):
        return make().fit(x[..., :60, :], y[..., :60, :], (x[..., 60:, :], y[..., 60:, :]))

    batch = fit(ROWS, TARGETS)
    assert len(batch.ridge.unique()) > 1
    for place in np.ndindex(2, 3):
        alone = fit(ROWS[place], TARGETS[place])
        torch.testing.assert_close(batch(ROWS)[place], alone(ROWS[place]), atol=1e-5, rtol=0)
    rows = ROWS.clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: fit(x, TARGETS)(x), rows, fast_mode=True)
    with pytest.raises(EarnetError, match=r"Give x as \(2, 3, samples, 4\)"):
        batch(ROWS[0])


def test_a_batch_shares_its_targets():
    estimates = KernelRidge(5, 0.1).fit(ROWS, TARGETS[0, 0])(ROWS)
    peer = kernel_ridge.KernelRidge(0.1, kernel="rbf", gamma=0.2).fit(ROWS[1, 2], TARGETS[0, 0])
    np.testing.assert_allclose(estimates[1, 2], peer.predict(ROWS[1, 2]), atol=1e-8)


def test_a_readout_searches_its_list():
    readout, x = RidgeReadout(1, [1e-3, 1e3, 1e6]), ROWS[0, 0]
    assert readout.fit(x, x[:, 0]).regressor.ridge == 1e-3
    assert readout.fit(x, NOISE[0, 0, :, 0]).regressor.ridge >= 1e3


def test_an_online_ridge_stays_exact_on_a_reservoirs_nearly_dependent_states():
    states = Reservoir(1, 100)(torch.rand(1, 600, 1, generator=GENERATOR))[0][0, 0, 0]
    targets, model = states[:, :1].roll(3, 0).square(), OnlineRidge(1e-9)
    for rows, wanted in zip(states.split(10), targets.split(10), strict=True):
        model.partial_fit(rows, wanted)
    torch.testing.assert_close(
        model(states), Ridge(1e-9).fit(states, targets)(states), atol=1e-4, rtol=0
    )


def test_a_leak_at_its_limit_keeps_its_gradient_under_transforms():
    reservoir = Reservoir(3, 5, leak=1.0, learnable=True)

    def loss(leak):
        return torch.func.functional_call(reservoir, {"leak": leak}, (SERIES,))[0].sum()

    reservoir(SERIES)[0].sum().backward()
    torch.testing.assert_close(torch.func.grad(loss)(torch.ones(1)), reservoir.leak.grad)
