"""The feature selection of Kuatsjah et al.: the best by a linear classifier, then one a cluster."""

import numpy as np
import torch
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from torch import Tensor

from earnet.features.scaling import RobustSigmoid

MOST_UNDEFINED = 0.1  # of a channel's usable windows


def select_features(
    parts: list[tuple[Tensor, Tensor]], best: int, clusters: int
) -> list[tuple[int, int]]:
    """Choose pairs of channel and feature.

    Each part holds features `(windows, channels, features)` and labels `(windows,)`. With several
    parts, such as subjects, a feature's merit is its mean over them.
    """
    scaled = [RobustSigmoid().fit(x)(x) for x, _ in parts]
    merits = [merit(x, labels) for x, (_, labels) in zip(scaled, parts, strict=True)]
    pooled = torch.cat(scaled)
    chosen = []
    for channel, channel_merits in enumerate(torch.stack(merits).nanmean(0).nan_to_num(-1)):
        top = channel_merits.argsort(descending=True, stable=True)[:best]
        top = top[channel_merits[top] > 0]
        if len(top):
            groups = cluster(pooled[:, channel, top].nan_to_num(0.5), clusters)
            firsts = np.sort(np.unique(groups, return_index=True)[1])
            chosen += [(channel, feature) for feature in top[firsts].tolist()]
    return chosen


def merit(x: Tensor, labels: Tensor) -> Tensor:
    """Give each feature's balanced accuracy alone, `(channels, features)`.

    `x` is `(windows, channels, features)`, and `labels` is `(windows,)`. The classifier is the
    nearest class mean, which is LDA on a line. The share of variance between the classes breaks
    ties. A feature that is constant or often undefined gets 0, and those of a dead channel NaN.
    """
    alive = ~x.isnan().all(-1, keepdim=True)
    classes = labels.unique()
    means = torch.stack([x[labels == c].nanmean(0) for c in classes]).nan_to_num(0.5)
    recalls = []
    for index, label in enumerate(classes):
        members = x[labels == label]
        right = (members[:, None] - means).abs().min(1).indices == index
        recalls.append((right & ~members.isnan()).sum(0) / alive[labels == label].sum(0))
    variance = (x - x.nanmean(0)).square().nanmean(0)
    between = (means.var(0, correction=0) / variance).clamp(max=1)
    sound = ((x.isnan() & alive).sum(0) <= MOST_UNDEFINED * alive.sum(0)) & (variance > 1e-12)
    merits = torch.where(sound, torch.stack(recalls).mean(0) + 1e-4 * between, 0)
    return torch.where(alive.any(0), merits, torch.nan)


def cluster(x: Tensor, count: int) -> np.ndarray:
    """Give the group of each column of `(windows, features)`, as `(features,)`.

    The groups come from average linkage on one less the absolute correlation.
    """
    if x.shape[1] == 1:
        return np.zeros(1, int)
    distances = (1 - torch.corrcoef(x.double().T).nan_to_num().abs()).clamp(min=0).cpu().numpy()
    links = hierarchy.linkage(squareform(distances, checks=False), "average")
    return hierarchy.fcluster(links, count, "maxclust")
