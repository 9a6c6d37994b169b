"""Cross-validate many echo state networks at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from earnet.accelerated.algebra import tile_for
from earnet.accelerated.threads import n_workers, side_by_side
from earnet.models.reservoir.left_out import held_out_outputs
from earnet.models.reservoir.readout import signed_targets
from earnet.models.reservoir.reservoir import Reservoir
from earnet.support.errors import EarnetError
from earnet.tasks.tuning import class_weights

STATE_VALUES = 4_000_000  # that a worker holds at once


def most_states(inputs: Tensor) -> int:
    """Give the state values to compute at once: on a GPU, 0.5 GB of them.

    `inputs` may have any shape, since only its device counts.
    """
    return tile_for(inputs, STATE_VALUES, 32)


@dataclass
class Sequences:
    """Rows in order of time, each with its class (-1: none), sequence and validation group.

    Those three stay on the CPU, so that sorting the rows never waits for a GPU.
    """

    inputs: Tensor  # (rows, features)
    labels: Tensor  # (rows,)
    sequence: Tensor  # (rows,)
    group: Tensor  # (rows,); -1: never held out

    def __post_init__(self) -> None:
        self.labels, self.sequence, self.group = (
            numbers.cpu() for numbers in (self.labels, self.sequence, self.group)
        )

    def __len__(self) -> int:
        return len(self.sequence.unique())

    def take(self, rows: Tensor) -> "Sequences":
        """Return the rows that `rows` selects, as indices `(taken rows,)` or a mask `(rows,)`."""
        return Sequences(
            self.inputs[rows], self.labels[rows], self.sequence[rows], self.group[rows]
        )

    def rows_of_each(self) -> list[Tensor]:
        """Return the indices of each sequence's rows, `(times,)`."""
        return [(self.sequence == number).nonzero()[:, 0] for number in self.sequence.unique()]

    def rotated(self, shares: Sequence[float]) -> "Sequences":
        """Each sequence starts that share of the way through, and wraps round to its beginning."""
        pairs = zip(self.rows_of_each(), shares, strict=True)
        return self.take(torch.cat([rows.roll(-round(share * len(rows))) for rows, share in pairs]))

    def padded(self) -> tuple[Tensor, Tensor]:
        """Return the inputs as `(sequences, times, features)`, and the rows' places, `(rows,)`.

        A place is a flat index into the first two axes.
        """
        number = self.sequence.unique(return_inverse=True)[1]
        lengths = number.bincount()
        order = number.argsort(stable=True).argsort()
        places = number * lengths.max() + order - (lengths.cumsum(0) - lengths)[number]
        padded = self.inputs.new_zeros(len(lengths) * int(lengths.max()), self.inputs.shape[1])
        padded[places] = self.inputs
        return padded.unflatten(0, (len(lengths), -1)), places


def validate(
    reservoir: Reservoir,
    data: Sequences,
    n_classes: int,
    ridges: Sequence[float],
    on_training: bool = False,
) -> Tensor:
    """Accuracy `(reservoirs, settings, ridges)` of readouts that leave each group out in turn.

    It is balanced where the classes are unequal. With `on_training`, it is instead the plain
    accuracy of one readout on the rows that it was fitted to.
    """
    padded, places = data.padded()
    labelled = data.labels >= 0
    numbers = data.group[labelled].unique()
    if len(numbers) < 2 and not on_training:
        raise EarnetError("Choosing settings needs more windows. Add data, or pin each setting.")
    groups = [places[labelled & (data.group == n)] for n in numbers]
    first_held = int(numbers[0] < 0)
    if on_training:  # leaving out a copy of the rows fits the rows themselves
        groups = [places[labelled]] * 2
        first_held = 1
    inputs = padded.flatten(0, 1)
    labels = data.labels.new_zeros(len(inputs)).index_copy(0, places, data.labels.clamp(min=0))
    targets = signed_targets(labels, n_classes)
    truth = labels[torch.cat(groups[first_held:])]
    of_classes = nn.functional.pad(class_weights(data.labels), (0, n_classes), value=1)[:n_classes]
    of_classes = torch.ones_like(of_classes) if on_training else of_classes
    placed = (x.to(inputs.device) for x in (targets, truth, of_classes[truth], of_classes))
    targets, truth, worth, of_classes = placed

    def accuracy_of(part: Reservoir) -> Tensor:
        part.drive_dtype = part.incoming.dtype  # these sequences never come in chunks
        states = part(padded)[0].flatten(2, 3).flatten(0, 1)
        # A row's outputs add up as its targets do, so the last class needs no solve of its own.
        outputs = held_out_outputs(inputs, states, targets[:, :-1], groups, ridges, first_held)
        outputs = torch.cat([outputs, 2 - n_classes - outputs.sum(-1, keepdim=True)], -1)
        outputs = (outputs + 1) * of_classes.to(outputs)  # as the final readout's targets are
        return (outputs.max(-1).indices == truth).double() @ worth / worth.sum()

    parts = reservoir.split(most_states(inputs) // len(inputs), n_workers(inputs))
    return torch.cat(side_by_side(accuracy_of, parts, inputs)).unflatten(
        0, (len(reservoir.recurrent), -1)
    )
