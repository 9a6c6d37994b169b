"""A linear readout that starts from what people share, and moves towards one person."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from earnet.models.classical.calibration import Temperature
from earnet.support.tensors import Fitted, shuffled

RIDGES = (0.5, 2.0)  # relative to the features' mean variance
PRIOR_COUNTS = (45.0, 15.0, 135.0, 5.0)  # windows of each class; the first is the default
FARTHEST = 3.0  # SDs, at which a feature is clipped
MOST_ROWS, MOST_AXES = 2000, 128  # of the noise covariance
MOST_STARTS, MOST_REHEARSALS, MOST_TESTED = 6, 64, 500  # for a person; in all; windows in each
FOLDS = 3


class Cohort(NamedTuple):
    """Who a fit's windows are from, and what a usual calibration holds."""

    people: Tensor  # (windows,), each one's number, by `Batch.row`
    counts: Tensor  # (classes,), of the windows in about a minute


class Person(NamedTuple):
    """A training person's windows, scaled and about their own centre."""

    features: Tensor  # (windows, features)
    labels: Tensor  # (windows,)
    means: Tensor  # (classes, features)


class Rehearsal(NamedTuple):
    """A short calibration of a training person, as if they were new, and their other windows."""

    prior: Tensor  # (classes, features), the class means of the other people
    noise: tuple[Tensor, Tensor]  # what `_principal_axes` gives for other people
    means: Tensor  # (classes, features), of the calibration's windows
    counts: Tensor  # (classes,)
    features: Tensor  # (windows, features)
    labels: Tensor  # (windows,)


class PersonalReadout(Fitted):
    """Linear discriminant analysis about a person's own centre, from `(batch, features)` to logits.

    Each training person is centred, so the class means hold only what people share. Without
    labels, `learn` finds a new person's centre. With them, it also moves the class means towards
    the person's own, by `n / (n + prior_count)` for `n` windows of each class. The prior count is
    the one that worked best when the training people were calibrated in the same way.

    Args:
        fewest_people: that it is fitted on. One is too few to choose the prior count.

    Attributes:
        cohort: set it before `fit`. Without it, the readout stays unfitted.
    """

    cohort: Cohort | None = None
    scale: Tensor
    prior: Tensor  # (classes, features), the class means about the centre
    usual_offset: Tensor  # (features,), of unlabelled windows' mean from the centre
    axes: Tensor  # (features, axes), the principal axes of the noise
    damping: Tensor  # (axes,), the share by which each is turned down
    prior_count: Tensor
    centre: Tensor  # (features,)
    means: Tensor  # (classes, features), of the person's labelled windows
    counts: Tensor  # (classes,)
    weight: Tensor  # (features + 1, classes); empty until there is a person

    def __init__(self, fewest_people: int = 2) -> None:
        super().__init__()
        self.fewest_people = fewest_people
        self.declare("scale", "prior", "usual_offset", "axes", "damping", "prior_count")
        self.declare("centre", "means", "counts", "weight")
        self.temperature = Temperature()

    @property
    def is_fitted(self) -> bool:
        return self.prior.numel() > 0

    @property
    def has_person(self) -> bool:
        return self.weight.numel() > 0

    @torch.no_grad()
    def fit(self, features: Tensor, labels: Tensor, rows: Tensor) -> Self:
        """Learn what people share from `(windows, features)`.

        `labels` is `(windows,)`, and so is `rows`, each window's place in the `cohort`.
        """
        cohort, self.cohort = self.cohort, None
        if cohort is None:
            return self
        order = rows.argsort()  # batches may come by length
        features, labels = features.double()[order], labels[order]
        usual_counts = cohort.counts.to(features)
        n_classes = len(usual_counts)
        parts = _with_every_class(labels, cohort.people.to(rows.device)[rows[order]])
        if len(parts) < self.fewest_people:
            return self
        seen = labels.bincount(minlength=n_classes) > 0
        centres = [_class_means(features[p], labels[p], n_classes)[0][seen].mean(0) for p in parts]
        centred = [features[part] - centre for part, centre in zip(parts, centres, strict=True)]
        self.scale = (torch.cat(centred).square().mean() + 1e-20).rsqrt()
        self.centre = torch.stack(centres).mean(0)
        people = [
            Person(x, labels[part], _class_means(x, labels[part], n_classes)[0])
            for x, part in zip(map(self._scaled, centred), parts, strict=True)
        ]
        self.prior = _shared_means(people)
        self.usual_offset = usual_counts / usual_counts.sum() @ self.prior / self.scale
        self.means = torch.zeros_like(self.prior)
        self.counts = self.prior.new_zeros(n_classes)
        self.axes, variances = _principal_axes(people)
        ridge, prior_count = self._tuned([*_rehearsals(people, usual_counts)])
        self.damping = variances / (variances + ridge)
        self.prior_count = variances.new_tensor(prior_count)
        return self

    def learn(self, features: Tensor, labels: Tensor, forget: float = 0.0) -> None:
        """Add a person's `(windows, features)`, with labels `(windows,)` that are -1 if unknown.

        All that was learned before is first discounted by the share `forget`.
        """
        is_labelled = labels >= 0
        if is_labelled.any():
            self._teach(features[is_labelled], labels[is_labelled], forget)
        else:
            centre = features.double().mean(0) - self.usual_offset
            self.means = self.means + centre - self.centre  # what was taught moves with it
            self.centre = centre
        means = self._scaled(self.means - self.centre)
        blended = _blended(self.prior, means, self.counts, self.prior_count)
        self.weight = _discriminant(blended, self.axes, self.damping)

    def _teach(self, features: Tensor, labels: Tensor, forget: float) -> None:
        means, counts = _class_means(features.double(), labels, len(self.prior))
        self.counts = (1 - forget) * self.counts + counts
        self.prior_count = (1 - forget) * self.prior_count
        self.means = self.means.lerp(means, (counts / self.counts.clamp(min=1e-12))[:, None])
        # A class that was not seen speaks for the centre as it was.
        centres = (self.means - self.prior / self.scale).where(
            self.counts[:, None] > 0, self.centre
        )
        self.centre = centres.mean(0)

    def forward(self, features: Tensor) -> Tensor:
        """Map `(batch, features)` to logits `(batch, classes)`, for equally common classes."""
        self.require_fit(self.weight)
        scores = self._scaled(features.double() - self.centre) @ self.weight[:-1] + self.weight[-1]
        return self.temperature.factor * scores

    def _scaled(self, centred: Tensor) -> Tensor:
        return (self.scale * centred).clamp(-FARTHEST, FARTHEST)

    def _tuned(self, rehearsals: list[Rehearsal]) -> tuple[float, float]:
        """Give the ridge and the prior count that did best, and fit the temperature to them."""

        cells = [*product(RIDGES, PRIOR_COUNTS)]
        if not rehearsals:
            return cells[0]
        ridges, prior_counts = self.prior.new_tensor(cells).T[..., None, None]
        scores = []  # each is (cells, windows, classes)
        for prior, (axes, variances), means, counts, features, _ in rehearsals:
            blended = _blended(prior, means, counts, prior_counts)
            weight = _discriminant(blended, axes, variances / (variances + ridges))
            scores.append(features @ weight[:, :-1] + weight[:, -1:])
        labels = [rehearsal.labels for rehearsal in rehearsals]
        best = int(torch.stack([*map(_agreement, scores, labels)]).sum(0).argmax())
        seen, numbers = torch.cat(labels).unique(return_inverse=True)
        self.temperature.fit(torch.cat(scores, dim=1)[best][:, seen], numbers)
        return cells[best]

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        if f"{prefix}prior" not in state_dict:  # a checkpoint of an earlier release has none
            state_dict.update(PersonalReadout().state_dict(prefix=prefix))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


def _class_means(features: Tensor, labels: Tensor, n_classes: int) -> tuple[Tensor, Tensor]:
    """Give the means `(classes, features)`, which are 0 for an absent class, and the counts."""
    members = nn.functional.one_hot(labels, n_classes).to(features)
    counts = members.sum(0)
    return members.T @ features / counts.clamp(min=1)[:, None], counts


def _shared_means(people: list[Person]) -> Tensor:
    return torch.stack([person.means for person in people]).mean(0)


def _blended(prior: Tensor, means: Tensor, counts: Tensor, prior_count: Tensor) -> Tensor:
    """Move class means `(classes, features)` towards a person's, who has `counts` `(classes,)`.

    Several prior counts, as `(cells, 1, 1)`, give `(cells, classes, features)`.
    """
    seen = counts > 0
    count = 1 / (1 / counts[seen]).mean()  # the rarest class limits what is known
    # One class tells where the centre is, and no more.
    share = (count / (count + prior_count)).where(seen.sum() > 1, 0)
    return prior + seen[:, None] * share * (means - prior)


def _discriminant(means: Tensor, axes: Tensor, damping: Tensor) -> Tensor:
    """Map means `(..., classes, features)` to weights and biases, `(..., features + 1, classes)`.

    The weights are `(noise + ridge I)^-1 means` up to a factor, by Woodbury's identity.
    """
    weight = means - (means @ axes.double() * damping) @ axes.double().T
    is_known = means.any(-1) | ~means.any()  # a class that nobody had is never the answer
    bias = (-(weight * means).sum(-1) / 2).where(is_known, -1e6)
    return torch.cat([weight.mT, bias[..., None, :]], dim=-2)


def _with_every_class(labels: Tensor, people: Tensor) -> list[Tensor]:
    """List the positions, `(windows,)`, of each person who has every class twice or more."""
    n_classes = len(labels.unique())
    parts = people.argsort(stable=True).split(people.unique(return_counts=True)[1].tolist())
    return [part for part in parts if (labels[part].bincount() > 1).sum() == n_classes]


def _principal_axes(people: list[Person]) -> tuple[Tensor, Tensor]:
    """Give the main axes `(features, axes)` of the noise within classes, and their variances.

    There are far fewer axes than windows, so that no window can be rebuilt from them.
    """
    noise = torch.cat([features - means[labels] for features, labels, means in people])
    noise = noise[shuffled(len(noise), 0, noise.device)[:MOST_ROWS]]
    is_tall = len(noise) >= noise.shape[1]
    values, vectors = torch.linalg.eigh(noise.T @ noise if is_tall else noise @ noise.T)
    kept = slice(-max(1, min(MOST_AXES, len(noise) // 4)), None)
    axes = vectors[:, kept] if is_tall else noise.T @ vectors[:, kept]
    return nn.functional.normalize(axes, dim=0).float(), values[kept].clamp(min=0) / len(noise)


def _rehearsals(people: list[Person], usual_counts: Tensor) -> Iterator[Rehearsal]:
    """Calibrate each person from a few starting points, on `usual_counts` `(classes,)` windows."""
    if (n_folds := min(FOLDS, len(people))) < 2:
        return
    noises = [
        _principal_axes([person for n, person in enumerate(people) if n % n_folds != fold])
        for fold in range(n_folds)
    ]
    n_starts = max(1, min(MOST_STARTS, MOST_REHEARSALS // len(people)))
    for number, (features, labels, _) in enumerate(people[:MOST_REHEARSALS]):
        prior = _shared_means(people[:number] + people[number + 1 :])
        for start in range(n_starts):
            taught, tested = _divided(labels, start / n_starts, usual_counts)
            if len(labels[tested].unique()) > 1:
                means, counts = _class_means(features[taught], labels[taught], len(prior))
                centre = (means - prior)[counts > 0].mean(0)
                others = features[tested] - centre, labels[tested]
                yield Rehearsal(prior, noises[number % n_folds], means - centre, counts, *others)


def _divided(labels: Tensor, start: float, counts: Tensor) -> tuple[Tensor, Tensor]:
    """Give the positions of the windows that calibrate, and of some others to test on.

    The first are the next `counts` `(classes,)` of each class, from the share `start` of the
    `labels` `(windows,)`. A run of one class shares its drift, so none is on both sides.
    """
    runs = labels.unique_consecutive(return_inverse=True)[1]
    order = (runs < runs[int(start * len(runs))]).long().argsort(stable=True)
    ordered = labels[order]
    places = nn.functional.one_hot(ordered).cumsum(0).gather(1, ordered[:, None])[:, 0]
    taught = order[places <= counts[ordered]]
    tested = order[~torch.isin(runs[order], runs[taught])]
    return taught, tested[shuffled(len(tested), 0, labels.device)[:MOST_TESTED]]


def _agreement(scores: Tensor, labels: Tensor) -> Tensor:
    """Give the true class's mean lead, `(cells,)`, in units of the scores' size.

    `scores` is `(cells, windows, classes)`, and `labels` is `(windows,)`. Classes weigh the same.
    Accuracy would be a noisier guide.
    """
    classes, labels, counts = labels.unique(return_inverse=True, return_counts=True)
    scores = scores[..., classes] - scores[..., classes].mean(2, keepdim=True)
    weights = 1 / (len(classes) * counts[labels].double())
    lead = (scores * nn.functional.one_hot(labels)).sum(2) @ weights
    return lead / (scores.square().mean(2) @ weights + 1e-30).sqrt()
