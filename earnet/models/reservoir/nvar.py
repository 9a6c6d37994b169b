"""The next-generation reservoir: delayed inputs and their products."""

import math
from itertools import combinations_with_replacement

import torch
from torch import Tensor, nn

from earnet.support.errors import EarnetError, positive, whole_number
from earnet.support.precision import in_full_precision

MOST_FEATURES = 1_000_000


class NVAR(nn.Module):
    """Nonlinear vector autoregression (Gauthier et al. 2021), a reservoir with no random weights.

    Its features at each step are the last `delay` inputs, the newest first, and then every product
    of `order` of those values. `n_features` counts them. Before the first input it sees zeros.

    Args:
        n_inputs: the number of input features.
        delay: the number of time steps that it sees, the present one included.
        order: the number of factors in each product. With 1 there are no products.
        stride: the steps between those that it sees.
        max_gigabytes: an input whose features need more is refused before they are allocated.

    Examples:
        >>> features, last = NVAR(3, delay=2)(torch.randn(4, 200, 3))
        >>> features.shape  # 6 delayed inputs, and their 21 products
        torch.Size([4, 200, 27])
    """

    factors: Tensor  # (order, products), the places of each product's factors

    def __init__(
        self,
        n_inputs: int,
        delay: int = 2,
        order: int = 2,
        stride: int = 1,
        max_gigabytes: float = 4.0,
    ) -> None:
        super().__init__()
        self.n_inputs = whole_number("n_inputs", n_inputs, 1)
        self.delay = whole_number("delay", delay, 1)
        self.stride = whole_number("stride", stride, 1)
        self.max_gigabytes = positive("max_gigabytes", max_gigabytes)
        n_linear = n_inputs * delay
        order = int(positive("order", whole_number("order", order, 1), at_most=20))
        n_products = math.comb(n_linear + order - 1, order) if order > 1 else 0
        self.n_features = n_linear + n_products
        if self.n_features > MOST_FEATURES:
            raise EarnetError(
                f"This NVAR would have {self.n_features:,} features, and the limit is "
                f"{MOST_FEATURES:,}. Lower order, delay or the number of inputs."
            )
        places = [*combinations_with_replacement(range(n_linear), order)] if n_products else []
        factors = torch.tensor(places, dtype=torch.long, device="cpu").reshape(-1, order).T
        self.register_buffer("factors", factors.contiguous(), persistent=False)

    @in_full_precision
    def forward(self, inputs: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Give the features `(..., times, features)`, and the state to go on from.

        Args:
            inputs: `(..., times, inputs)`.
            state: the latest inputs, as an earlier call gave them; by default zeros.
        """
        if inputs.ndim < 2 or inputs.shape[-1] != self.n_inputs:
            raise EarnetError(
                f"Give inputs as (..., times, {self.n_inputs}), not {tuple(inputs.shape)}."
            )
        # The products exist twice while they are joined to the rest.
        needed = 2 * inputs.shape[:-1].numel() * self.n_features * inputs.dtype.itemsize / 1e9
        if needed > self.max_gigabytes:
            raise EarnetError(
                f"These NVAR features need {needed:.1f} GB, and the limit is "
                f"{self.max_gigabytes:g} GB. Give shorter inputs, lower delay or order, or "
                "raise max_gigabytes."
            )
        n_times = inputs.shape[-2]
        reach = (self.delay - 1) * self.stride
        if state is None:
            joined = nn.functional.pad(inputs, (0, 0, reach, 0))
        elif state.shape != (wanted := (*inputs.shape[:-2], reach, self.n_inputs)):
            raise EarnetError(f"Give state as {wanted}, as the last call gave it, or None.")
        else:
            joined = torch.cat([state.to(inputs.dtype), inputs], dim=-2)
        starts = range(reach, -1, -self.stride)
        linear = torch.cat([joined[..., start : start + n_times, :] for start in starts], dim=-1)
        products = linear.index_select(-1, self.factors[0])
        for places in self.factors[1:]:
            products = products * linear.index_select(-1, places)
        return torch.cat([linear, products], dim=-1), joined[..., n_times:, :]
