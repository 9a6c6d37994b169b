import io

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import BaggingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from earnet.models.classical.logistic import Logistic
from earnet.models.classical.wrapper import RECIPES, Classical


def blobs(n_classes, seed):
    rng = np.random.default_rng(seed)
    labels = np.arange(150) % n_classes
    return torch.from_numpy(rng.standard_normal((150, 5)) + np.eye(5)[labels]), torch.tensor(labels)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("name", RECIPES)
def test_a_saved_classifier_scores_as_scikit_learn(name, n_classes, monkeypatch):
    fitted, export = [], RECIPES[name].rule.export
    spy = staticmethod(lambda *a: fitted.append(a[0]) or export(*a))
    monkeypatch.setattr(RECIPES[name].rule, "export", spy)
    (x, labels), (new, _) = blobs(n_classes, 0), blobs(n_classes, 1)
    file = io.BytesIO()
    torch.save(
        Classical(name, n_classes).fit(x, labels, torch.arange(150) // 25).state_dict(), file
    )
    loaded = Classical(name, n_classes)
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))

    peer = fitted[-1]
    if name == "network":  # scikit-learn's own, given our weights
        layers, peer = peer.layers_, MLPClassifier(10, "tanh")
        peer.coefs_, peer.intercepts_ = [w[:-1] for w in layers], [w[-1] for w in layers]
        peer.n_layers_, peer.n_outputs_, peer.out_activation_ = 3, n_classes, "softmax"
    if name == "subspace":
        member = LinearDiscriminantAnalysis(solver="lsqr")
        peer = BaggingClassifier(member, 64, max_features=0.2, bootstrap=False, random_state=0)
        peer.fit(x.numpy(), labels.numpy())
    by_margin = hasattr(peer, "decision_function") and name != "subspace"
    expected = (peer.decision_function if by_margin else peer.predict_proba)(new.numpy())
    expected = np.c_[-expected, expected] if expected.ndim == 1 else expected
    np.testing.assert_allclose(loaded(new), expected, atol=1e-8)
    assert loaded.to("meta")(new.to("meta")).shape == (150, n_classes)


@pytest.mark.parametrize("name", RECIPES)
def test_a_class_missing_from_training_keeps_its_column_and_is_never_chosen(name):
    x, labels = blobs(2, 0)
    predicted = Classical(name, 3).fit(x, 2 * labels, torch.arange(150) // 25)(x).argmax(1)
    assert set(predicted.tolist()) == {0, 2}
    assert (predicted == 2 * labels).double().mean() > 0.7


@pytest.mark.parametrize("seed", range(4))
def test_subspaces_of_unequal_classes_are_scikit_learns(seed):
    x, labels = blobs(3, seed)
    labels = labels.where(torch.arange(150) < 90, 0)
    ours = Classical("subspace", 3, seed, {"max_features": [3]}).fit(x, labels, labels)
    member = LinearDiscriminantAnalysis(solver="lsqr", priors=np.full(3, 1 / 3))
    peer = BaggingClassifier(member, 64, max_features=3, bootstrap=False, random_state=seed)
    expected = peer.fit(x.numpy(), labels.numpy()).predict_proba(x.numpy())
    np.testing.assert_allclose(ours(x), expected, atol=1e-8)


@pytest.mark.parametrize("c", [0.01, 30])
def test_weighing_the_rows_is_scikit_learns_penalty(c):
    x, labels = (own.numpy() for own in blobs(3, 0))
    peer = LogisticRegression(C=c, tol=1e-9, max_iter=999).fit(x, labels)
    ours = Logistic(c, tol=1e-9, max_iter=999).fit(x, labels)
    np.testing.assert_allclose(ours.coef_, peer.coef_, atol=1e-4)


def test_one_fits_class_weights_do_not_reach_the_next():
    x, groups = torch.randn(90, 10, generator=torch.Generator().manual_seed(0)), torch.arange(90)
    before = Classical("subspace", 3).fit(x, groups % 3, groups)(x)
    Classical("subspace", 2).fit(x, (groups < 20).long(), groups)
    assert Classical("subspace", 3).fit(x, groups % 3, groups)(x).equal(before)
