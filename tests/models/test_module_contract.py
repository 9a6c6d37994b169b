"""What every public module promises: to behave as those of `torch.nn` do."""

import copy
import pickle
from typing import Any, NamedTuple

import pytest
import torch
from torch import nn

from earnet import EarnetError, features, models, signal
from earnet.features import BandFeatures, FeatureBank
from earnet.models import (
    CCA,
    CSP,
    NVAR,
    BandFront,
    DeepReservoir,
    Ensemble,
    ErrorCorrection,
    KernelReadout,
    KernelRidge,
    LeastSquares,
    LinearReadout,
    OnlineRidge,
    Pipeline,
    PlainBody,
    Reservoir,
    ReservoirBody,
    Ridge,
    RidgeReadout,
)
from earnet.signal import DelayEmbedding, FilterBank, LearnableFilterBank

SFREQ, BANDS = 64, [(4, 8), (8, 16)]
LABELS = torch.arange(24) % 2


def whole(*shape):
    """Whole numbers from -9 to 9, which every dtype holds exactly."""
    return torch.randint(-9, 10, shape, generator=torch.Generator().manual_seed(0)).float()


ROWS, SIGNAL, SERIES = whole(24, 3), whole(24, 2, 32), whole(4, 6, 3)
TARGETS = ROWS[:, :2].sin()


class Case(NamedTuple):
    make: Any
    example: torch.Tensor
    fit: Any = lambda module, x: None
    width: int | None = None  # the axis whose length it knows
    batch: int = 0  # the output's axis of the batch


def regress(module, x):
    module.fit(x[:16], TARGETS[:16], (x[16:], TARGETS[16:]))


def classify(module, x):
    module.fit(x, LABELS)


def start(readout, x):
    readout.start(x)
    nn.init.ones_(readout.weight)


def prepare(pipeline, x):
    nn.init.ones_(pipeline.prepare(x).readout.weight)


def pipeline():
    body = ReservoirBody(2, SFREQ, n_bands=2, units=4, frame=0.25)
    return Pipeline(BandFront(SFREQ, BANDS, learned=True), body, LinearReadout(2))


CASES = {
    "FilterBank": Case(lambda: FilterBank(BANDS, SFREQ), SIGNAL),
    "FilterBank/fir": Case(lambda: FilterBank(BANDS, SFREQ, "fir", transition=4), SIGNAL),
    "FilterBank/zero phase": Case(lambda: FilterBank(BANDS, SFREQ, zero_phase=True), SIGNAL),
    "LearnableFilterBank": Case(lambda: LearnableFilterBank(BANDS, SFREQ), SIGNAL),
    "DelayEmbedding": Case(lambda: DelayEmbedding(3), SIGNAL, lambda m, x: m.fit(x)),
    "BandFeatures": Case(lambda: BandFeatures(SFREQ, (4, 30)), SIGNAL),
    "FeatureBank": Case(lambda: FeatureBank(FeatureBank().names[:3]), whole(3, 2, 256)),
    "CCA": Case(lambda: CCA([8, 11], SFREQ), SIGNAL),
    "CSP": Case(lambda: CSP(1), SIGNAL[..., :2] @ SIGNAL[..., :2].mT + torch.eye(2), classify, 2),
    "Ridge": Case(lambda: Ridge([0.1, 1]), ROWS, regress, 1),
    "LeastSquares": Case(LeastSquares, ROWS, regress, 1),
    "OnlineRidge": Case(OnlineRidge, ROWS, regress, 1),
    "KernelRidge": Case(lambda: KernelRidge([50, 200], 1e-3), ROWS, regress, 1),
    "Ensemble": Case(lambda: Ensemble({"a": Ridge(), "b": KernelRidge(50)}), ROWS, regress, 1),
    "ErrorCorrection": Case(
        lambda: ErrorCorrection(Ensemble({"a": Ridge()}), KernelRidge(50)), ROWS, regress, 1
    ),
    "RidgeReadout": Case(lambda: RidgeReadout(2), ROWS, classify, 1),
    "KernelReadout": Case(lambda: KernelReadout(2), ROWS, classify, 1),
    "LinearReadout": Case(lambda: LinearReadout(2), ROWS, start, 1),
    "Reservoir": Case(lambda: Reservoir(3, 20, input_scale=0.1), SERIES, width=2, batch=2),
    "Reservoir/trained": Case(
        lambda: Reservoir(3, 5, input_scale=0.1, bias=1, learnable=True, train_weights=True),
        SERIES,
        width=2,
        batch=2,
    ),
    "DeepReservoir": Case(
        lambda: DeepReservoir(3, [20, 17], input_scale=[0.1, 0.2]), SERIES, width=2, batch=2
    ),
    "NVAR": Case(lambda: NVAR(3), SERIES, width=2),
    "BandFront": Case(lambda: BandFront(SFREQ, BANDS, learned=True), SIGNAL),
    "PlainBody": Case(lambda: PlainBody(SFREQ), SIGNAL),
    "ReservoirBody": Case(
        lambda: ReservoirBody(2, SFREQ, units=4, input_scale=0.1), SIGNAL, width=1
    ),
    "Pipeline": Case(pipeline, SIGNAL, prepare, 1),
}
NO_GRADIENT = ["FeatureBank"]  # as documented: most of its features count or rank
SMOOTH = [name for name in CASES if name not in NO_GRADIENT]
each = pytest.mark.parametrize("name", CASES)
each_smooth = pytest.mark.parametrize("name", SMOOTH)


def fitted(name, change=lambda x: x):
    case = CASES[name]
    case.fit(module := case.make(), change(case.example))
    return module, case.example


def output(module, x):
    result = module(x)
    return result[0] if isinstance(result, tuple) else result


def assert_near(actual, expected, tolerance=1e-4):
    size = float(expected.detach().nan_to_num().abs().max())
    assert actual.is_floating_point()
    torch.testing.assert_close(
        actual.double(), expected.double(), atol=tolerance * size, rtol=0, equal_nan=True
    )


def test_every_public_module_has_a_case():
    public = [getattr(p, name) for p in (features, models, signal) for name in p.__all__]
    assert {kind.__name__ for kind in public if isinstance(kind, type)} <= set(CASES)


@each
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
def test_it_works_in_any_floating_dtype_and_back(name, dtype):
    module, x = fitted(name)
    expected = output(module, x)
    tolerance = 0.05 if dtype.itemsize == 2 else 1e-4
    assert_near(output(module.to(dtype), x.to(dtype)), expected, tolerance)
    assert_near(output(module.float(), x), expected, tolerance)


@each
def test_copies_and_stored_states_give_the_same_outputs(name):
    module, x = fitted(name, lambda x: x.clone().requires_grad_(name not in NO_GRADIENT))
    expected = output(module, x)
    fresh, double = CASES[name].make(), CASES[name].make().double()
    for empty in (fresh, double):
        empty.load_state_dict(module.state_dict())
    for twin in (copy.deepcopy(module), pickle.loads(pickle.dumps(module)), fresh):
        assert_near(output(twin, x), expected, 0)
    assert_near(output(double, x.double()), expected)
    assert {t.dtype for t in double.state_dict().values() if t.is_floating_point()} <= {
        torch.float64
    }


@each
@pytest.mark.parametrize("loads", [False, True])
def test_an_optimiser_that_was_made_first_holds_every_parameter(name, loads):
    case = CASES[name]
    module = case.make()
    before = [*module.parameters()]
    if loads:
        module.load_state_dict(fitted(name)[0].state_dict())
    else:
        case.fit(module, case.example)
    assert [*map(id, module.parameters())] == [*map(id, before)]
    if trained := [parameter for parameter in before if parameter.requires_grad]:
        output(module, case.example).square().mean().backward()
        assert all(
            parameter.grad.isfinite().all() and parameter.grad.any() for parameter in trained
        )


@each
def test_autocast_whole_numbers_and_strides_change_nothing(name):
    module, x = fitted(name)
    expected = output(module, x)
    with torch.autocast("cpu", torch.bfloat16):
        assert_near(output(module, x), expected)
        assert_near(output(fitted(name)[0], x), expected)
    assert_near(output(module, x.to(torch.int16)), expected)
    assert_near(output(fitted(name, lambda x: x.to(torch.int16))[0], x), expected)
    assert_near(output(module, x.repeat_interleave(2, -1)[..., ::2]), expected)
    assert_near(output(module, x[:1]), expected.narrow(CASES[name].batch, 0, 1))


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].width])
def test_the_wrong_width_is_refused(name):
    module, x = fitted(name)
    with pytest.raises(EarnetError, match="Give"):
        module(x.narrow(CASES[name].width, 0, 1))


@each_smooth
def test_its_gradient_is_right_and_a_flat_channel_does_not_spoil_it(name):
    module, x = fitted(name)
    module.double()
    x = x[:2].double() + 0.1 * torch.rand(x[:2].shape, generator=torch.Generator().manual_seed(1))
    assert torch.autograd.gradcheck(lambda x: output(module, x), x.requires_grad_(), fast_mode=True)
    if CASES[name].example is SIGNAL:
        live = x.detach()[:, :1].requires_grad_()

        def beside_a_flat_one(live):
            return output(module, torch.cat([live, 0 * live.detach()], dim=1)).nan_to_num()

        assert torch.autograd.gradcheck(beside_a_flat_one, live, fast_mode=True)
        flat = torch.cat([live, 0 * live], dim=1).detach().requires_grad_()
        assert torch.autograd.grad(output(module, flat).nansum(), flat)[0].isfinite().all()


@each_smooth
@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_it_works_under_grad_and_vmap(name):
    module, x = fitted(name)

    def loss(x):
        return output(module, x).square().sum()

    leaf = x[:2].clone().requires_grad_()
    assert_near(torch.func.grad(loss)(x[:2]), torch.autograd.grad(loss(leaf), leaf)[0], 1e-3)
    pairs = x[:4].unflatten(0, (2, 2))
    assert_near(torch.vmap(loss)(pairs), torch.stack([*map(loss, pairs)]), 1e-3)


@each
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_it_compiles(name):
    module, x = fitted(name)
    torch.compiler.reset()
    assert_near(
        output(torch.compile(module, backend="aot_eager"), x[:2]), output(module, x[:2]), 1e-3
    )
