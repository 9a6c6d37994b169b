"""A CUDA device that computes on the CPU. It refuses what a real one would, and counts waits."""

from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import chain
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from earnet.accelerated import devices
from earnet.support.tensors import _uploaded

CUDA, CPU = torch.device("cuda", 0), torch.device("cpu")
COPIES = {"copy_", "_has_compatible_shallow_copy_type", "view_as", "expand_as", "reshape_as"}
INDEXES = {"__getitem__", "__setitem__", "index_put", "index_put_"}
# The host reads these results, or needs them for a shape or to report a failure.
READS = {"item", "tolist", "__bool__", "__int__", "__float__", "__index__", "__contains__"}
READS |= {"equal", "allclose", "nonzero", "argwhere", "masked_select", "bincount", "unique"}
READS |= {"unique_consecutive", "inverse", "cholesky_solve", "quantile", "nanquantile"}
SOLVERS = "cholesky eigh eigvalsh eig eigvals inv solve svd svdvals pinv lstsq"
READS |= {f"linalg_{name}" for name in SOLVERS.split()}
MOST_EIGENPROBLEMS = 31_000  # in one call to cuSOLVER
NOT_REPEATABLE = {"index_add", "index_add_", "index_reduce", "scatter_reduce"}


def is_tagged(tensor):
    """The tag is on the storage, so that views and `.data` carry it."""
    with torch._C.DisableTorchFunction():
        return getattr(tensor.untyped_storage(), "on_mock_cuda", False)


def tensors_in(values):
    nested = (tensors_in(value) for value in values if isinstance(value, list | tuple))
    return [value for value in values if isinstance(value, Tensor)] + [*chain(*nested)]


def tagged(result):
    for tensor in tensors_in([result]):
        tensor.untyped_storage().on_mock_cuda = True
    return result


def is_cuda(device):
    return isinstance(device, int) or torch.device(device).type == "cuda"


class MockCuda(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.calls = 0  # that took a tensor on the device
        self.waits, self.uploads = Counter(), Counter()  # by the operation's name

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(function, "__name__", "")
        if name == "__get__":
            return self.attribute(function, args[0])
        if name in ("to", "cuda", "cpu"):
            return self.moved(name, args, kwargs)
        tensors = tensors_in([*args, *kwargs.values()])
        on_device = any(map(is_tagged, tensors))
        self.calls += on_device
        if on_device and name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if (device := kwargs.get("device")) is not None and name != "device":
            found = function(*args, **kwargs | {"device": CPU})
            if name in ("tensor", "as_tensor") and is_cuda(device) and not on_device:
                self.uploads[name] += 1
            return self.placed(found, is_cuda(device)) if isinstance(found, Tensor) else found
        if name == "copy_" and is_tagged(args[0]) != is_tagged(args[1]):
            (self.uploads if is_tagged(args[0]) else self.waits)[name] += 1
        if name == "copy_" or name == "__set__" or not on_device:
            return function(*args, **kwargs)
        if name not in COPIES:
            self.refuse_mixed(name, args, tensors)
        self.refuse_unsafe(name, args, kwargs)
        self.count(name, args, kwargs)
        found = function(*args, **kwargs)
        is_own = name in COPIES or name.startswith("new_")
        return tagged(found) if not is_own or is_tagged(args[0]) else found

    def attribute(self, function, tensor):
        name = getattr(function.__self__, "__name__", "")
        if not is_tagged(tensor):
            return function(tensor)
        known = {"device": CUDA, "is_cuda": True, "is_cpu": False}
        return known[name] if name in known else tagged(function(tensor))

    def moved(self, name, args, kwargs):
        tensor, *rest = args
        if name != "to":
            return self.copied(tensor, name == "cuda")
        wanted = is_tagged(tensor)
        if rest and isinstance(rest[0], Tensor):
            wanted = is_tagged(rest[0])
        elif rest and isinstance(rest[0], str | int | torch.device):
            wanted, rest[0] = is_cuda(rest[0]), CPU
        elif kwargs.get("device") is not None:
            wanted, kwargs["device"] = is_cuda(kwargs["device"]), CPU
        converted = tensor.to(*rest, **kwargs)
        return self.copied(tagged(converted) if is_tagged(tensor) else converted, wanted)

    def copied(self, tensor, on_device):
        if is_tagged(tensor) != on_device and tensor.numel():
            (self.uploads if on_device else self.waits)["to"] += 1
        return self.placed(tensor, on_device)

    def count(self, name, args, kwargs):
        indices = tensors_in([args[1]]) if name in INDEXES else []
        reads_an_index = any(
            is_tagged(index) and (index.dtype == torch.bool or not index.ndim) for index in indices
        )
        has_no_size = (name, len(args)) == ("where", 1) or (
            name == "repeat_interleave" and torch.is_tensor(args[-1]) and not kwargs
        )
        if name in READS or reads_an_index or has_no_size:
            self.waits[name] += 1
        if name == "new_tensor" or not all(map(is_tagged, indices)):
            self.uploads[name] += 1

    def refuse_unsafe(self, name, args, kwargs):
        """What would fail on a real GPU, lose precision, or differ between two runs."""
        if name in ("linalg_eigh", "linalg_eigvalsh"):
            assert args[0].shape[:-2].numel() <= MOST_EIGENPROBLEMS, "cuSOLVER would fail"
        if name in ("conv1d", "conv2d", "conv3d") and args[0].dtype == torch.float32:
            assert not torch.backends.cudnn.allow_tf32, "cuDNN would round to TF32"
            assert torch.backends.cudnn.deterministic, "cuDNN's gradients would not repeat"
        gives_indices = name in ("median", "nanmedian") and (len(args) > 1 or kwargs)
        assert not (name in NOT_REPEATABLE or gives_indices), f"{name} is not deterministic"

    def placed(self, tensor, on_device):
        if is_tagged(tensor) == on_device:
            return tensor
        return tagged(tensor.clone()) if on_device else tensor.clone()

    def refuse_mixed(self, name, args, tensors):
        """As on CUDA, a single number may stay on the CPU. So may indices and assigned values."""
        if name in INDEXES and is_tagged(args[0]):
            is_plain = name == "__setitem__" and not tensors_in([args[1]])
            tensors = [] if is_plain else [own for own in args[2:] if isinstance(own, Tensor)]
        if name == "__setitem__" and not tensors_in([args[1]]):
            return
        if name != "new_tensor" and any(own.ndim and not is_tagged(own) for own in tensors):
            raise RuntimeError(f"Expected all tensors to be on the same device, in {name}")


@contextmanager
def mock_cuda():
    """Within it, PyTorch and Lightning find one GPU. Triton's loops are left out."""
    answers = {"is_available": True, "device_count": 1, "current_device": 0, "set_device": None}
    answers |= {"get_device_capability": (7, 0), "empty_cache": None, "get_rng_state_all": []}
    answers |= {"set_rng_state_all": None, "is_current_stream_capturing": False}
    patches = [mock.patch(f"torch.cuda.{name}", return_value=own) for name, own in answers.items()]
    patches += [
        mock.patch("torch.cuda.device", lambda _: nullcontext()),
        mock.patch("torch._C._cuda_clearCublasWorkspaces", create=True),
        *(
            mock.patch(f"torch.optim.Optimizer._{kind}_graph_capture_health_check", create=True)
            for kind in ("accelerator", "cuda")
        ),
        mock.patch.object(devices, "_cuda_fault", str),
        mock.patch.object(devices, "_works_or_warns", lambda: True),
        mock.patch.dict("os.environ", EARNET_FUSED="-recurrence,-fuzzy_entropy"),
    ]
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(patch)
        stack.callback(_uploaded.cache_clear)  # a real GPU must not get the mock's tensors
        yield stack.enter_context(MockCuda())
