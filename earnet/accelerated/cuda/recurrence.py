"""The reservoir's whole recurrence in one launch."""

import torch
import triton
import triton.language as tl
from torch import Tensor

CONSTANTS = {"LANES": 16, "TILE": 64}


@triton.jit
def recur(
    recurrent: tl.tensor,
    drives: tl.tensor,
    settings: tl.tensor,
    lengths: tl.tensor,
    states: tl.tensor,
    n_settings: int,
    n_sequences: int,
    n_times: int,
    units: int,
    LANES: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """A lane is one sequence under one setting. A program takes a few through all of time.

    `states` is `(reservoirs, settings, sequences, 1 + times, units)`, and begins with the start.
    """
    reservoir = tl.program_id(0).to(tl.int64)
    n_lanes = n_settings * n_sequences
    lane = tl.program_id(1) * LANES + tl.arange(0, LANES)[:, None]
    live = lane < n_lanes
    setting = lane // n_sequences
    sequence = lane % n_sequences
    leak = tl.load(settings + setting, live, 0.0)
    radius = tl.load(settings + n_settings + setting, live, 0.0)
    scale = tl.load(settings + 2 * n_settings + setting, live, 0.0)
    end = tl.load(lengths + sequence, live, 0)
    weights = recurrent + reservoir * units * units
    tile = tl.arange(0, TILE)
    now = states + (reservoir * n_lanes + lane) * (n_times + 1) * units
    drive = drives + reservoir * n_times * units * n_sequences + sequence
    for t in range(n_times):
        for first in range(0, units, TILE):
            i = first + tile[None, :]
            echo = tl.zeros((LANES, TILE), tl.float32)
            for source in range(0, units, TILE):
                j = source + tile
                x = tl.load(now + j[None, :], live & (j[None, :] < units), 0.0)
                w = tl.load(
                    weights + i * units + j[:, None], (i < units) & (j[:, None] < units), 0.0
                )
                echo += tl.dot(x, w, input_precision="ieee")
            mask = live & (i < units)
            old = tl.load(now + i, mask, 0.0)
            push = tl.load(drive + i * n_sequences, mask, 0.0)
            target = 2 * tl.sigmoid(2 * (radius * echo + scale * push)) - 1  # tanh
            tl.store(now + units + i, old + tl.where(t < end, leak, 0.0) * (target - old), mask)
        tl.debug_barrier()  # the next step reads what other threads have just stored
        now += units
        drive += units * n_sequences


def run(
    recurrent: Tensor, start: Tensor, drives: Tensor, settings: Tensor, lengths: Tensor
) -> Tensor:
    """Give the states `(reservoirs, settings, sequences, times, units)`.

    The arguments are those of `references.recurrence`.
    """
    n_reservoirs, n_settings, n_sequences, units = start.shape
    states = start.new_empty(*start.shape[:3], drives.shape[1] + 1, units)
    states[..., 0, :] = start
    inputs = (x.contiguous() for x in (recurrent, drives, settings, lengths.to(torch.int32)))
    grid = n_reservoirs, triton.cdiv(n_settings * n_sequences, CONSTANTS["LANES"])
    # One stage: a load that was moved ahead of the barrier would read a stale state.
    sizes = n_settings, n_sequences, drives.shape[1], units
    recur[grid](*inputs, states, *sizes, **CONSTANTS, num_stages=1)
    return states[..., 1:, :].contiguous()
