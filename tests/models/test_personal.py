"""The personal readout and Euclidean alignment, on data whose truth is known."""

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from earnet.models.classical.personal import Cohort, PersonalReadout
from earnet.models.spatial.euclidean import EuclideanAlignment

N_FEATURES = 8


def person(seed, individuality, n_windows=80, n_classes=2):
    """Each has an offset, and class means that are shared apart from `individuality`."""
    shared = np.random.default_rng(0).normal(0, 0.4, (n_classes, N_FEATURES))
    rng = np.random.default_rng(seed)
    means = shared + individuality * rng.standard_normal(shared.shape)
    labels = np.arange(n_windows) % n_classes
    noise = rng.standard_normal((n_windows, N_FEATURES)) * np.linspace(0.6, 1.2, N_FEATURES)
    return torch.tensor(rng.normal(0, 3, N_FEATURES) + means[labels] + noise), torch.tensor(labels)


def trained(individuality, n_people=8, **options):
    people = [person(seed, individuality, **options) for seed in range(1, n_people + 1)]
    features, labels = map(torch.cat, zip(*people, strict=True))
    readout = PersonalReadout()
    numbers = torch.arange(n_people).repeat_interleave(len(people[0][1]))
    readout.cohort = Cohort(numbers, torch.full((int(labels.max()) + 1,), 6.0))
    return readout.fit(features, labels, torch.arange(len(labels))), people


@pytest.mark.parametrize("n_classes", [2, 3])
def test_without_labels_it_is_a_discriminant_of_centred_people(n_classes):
    readout, people = trained(0, n_windows=90, n_classes=n_classes)
    centred = torch.cat([x - x.mean(0) for x, _ in people]).numpy()
    labels = torch.cat([y for _, y in people]).numpy()
    noise = centred - np.array([centred[labels == k].mean(0) for k in range(n_classes)])[labels]
    variances = np.linalg.eigvalsh(noise.T @ noise / len(noise)) * float(readout.scale) ** 2
    ridge = float(variances[-1] / readout.damping[-1] - variances[-1])
    shrinkage = ridge / (ridge + variances.mean())

    class Shrunk:
        def fit(self, x):
            spread = np.cov(x.T, bias=True)
            target = np.eye(N_FEATURES) * noise.var(0).mean()
            self.covariance_ = (1 - shrinkage) * spread + shrinkage * target

    reference = LinearDiscriminantAnalysis("lsqr", covariance_estimator=Shrunk()).fit(
        centred, labels
    )
    features, _ = person(99, 0, 300, n_classes)
    readout.learn(features, torch.full((300,), -1))
    expected = reference.predict((features - features.mean(0)).numpy())
    assert (readout(features).argmax(1).numpy() == expected).mean() > 0.98


def test_labels_count_for_more_where_the_training_people_differed():
    alike, unlike = trained(0)[0], trained(1)[0]
    assert alike.prior_count >= 45 and unlike.prior_count == 5
    features, labels = person(99, 1, 400)
    unlike.learn(features[:12], labels[:12])
    assert (unlike(features[12:]).argmax(1) == labels[12:]).double().mean() > 0.85


def test_it_learns_the_same_in_parts_and_forgets_on_request():
    whole, parts = trained(0.5)[0], trained(0.5)[0]
    features, labels = person(99, 0.5)
    whole.learn(features, labels)
    for k in (0, 1):
        parts.learn(features[labels == k], labels[labels == k])
    torch.testing.assert_close(parts(features), whole(features))
    parts.learn(features, 1 - labels, forget=1)
    assert (parts(features).argmax(1) != labels).double().mean() > 0.7


def test_one_training_person_leaves_it_unfitted():
    assert not trained(0, n_people=1)[0].is_fitted


def test_euclidean_alignment_is_pyriemanns_recentring_and_then_one_common_colour(monkeypatch):
    from pyriemann.transfer import TLCenter

    monkeypatch.setattr("earnet.models.spatial.euclidean.SHRINKAGE", 0)
    generator = torch.Generator().manual_seed(0)
    mixings = torch.eye(3) + 0.3 * torch.randn(3, 1, 3, 3, generator=generator)
    signal = (mixings @ torch.randn(3, 20, 3, 200, generator=generator)).flatten(0, 1).double()
    alignment = EuclideanAlignment()
    alignment.people = people = torch.arange(60) // 20
    aligned = alignment.fit(signal, torch.arange(60) % 2, torch.arange(60))
    assert alignment(signal) is signal
    domains = np.array([f"{person}/0" for person in people.tolist()])
    centred = TLCenter("0", "euclid").fit_transform((signal @ signal.mT / 200).numpy(), domains)
    colour = alignment.colouring.numpy()
    np.testing.assert_allclose(aligned @ aligned.mT / 200, colour @ centred @ colour.T, atol=1e-8)
    alignment.align_to(5 * signal[:20])
    torch.testing.assert_close(alignment(5 * signal[:20]), aligned[:20])
