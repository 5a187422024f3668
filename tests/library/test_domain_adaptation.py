import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import make_moons
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.utils import estimator_checks

import hot


def moons(size, degrees, seed):
    samples, labels = make_moons(size, noise=0.05, random_state=seed)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return samples @ [[cos, sin], [-sin, cos]], labels


@pytest.mark.parametrize("sizes", [(40, 40), (37, 61), (300, 211)])
def test_it_agrees_with_pot(sizes):
    from ot.da import EMDTransport

    (xs, ys), (xt, yt), (new, _) = moons(sizes[0], 0, 0), moons(sizes[1], 40, 1), moons(25, 20, 2)
    ours, theirs = (kind().fit(Xs=xs, ys=ys, Xt=xt) for kind in (hot.DomainAdapter, EMDTransport))
    np.testing.assert_allclose(ours.coupling_, theirs.coupling_, atol=1e-12)
    for method, arguments in [
        ("transform", {"Xs": xs}),
        ("transform", {"Xs": new}),
        ("inverse_transform", {"Xt": xt}),
        ("inverse_transform", {"Xt": new}),
        ("transform_labels", {"ys": 3 + 2 * ys}),
        ("inverse_transform_labels", {"yt": yt}),
        ("fit_transform", {"Xs": new, "Xt": xt}),
    ]:
        expected = getattr(theirs, method)(**arguments)
        np.testing.assert_allclose(getattr(ours, method)(**arguments), expected, atol=1e-10)


def test_hot_gives_the_same_map():
    xs, xt = moons(12, 0, 0)[0], moons(14, 40, 1)[0]
    adapter = hot.DomainAdapter("hot", tol=1e-9, options={"threads": 1}).fit(xs, Xt=xt)
    assert adapter.result_.method == "hot"
    np.testing.assert_allclose(adapter.transform(xs), hot.DomainAdapter().fit_transform(xs, Xt=xt), atol=1e-3)
    with pytest.raises(hot.NotConverged):
        adapter.set_params(max_iter=1).fit(xs, Xt=xt)


def test_adapting_helps_a_classifier():
    (xs, ys), (xt, _), test = moons(200, 0, 0), moons(200, 40, 1), moons(500, 40, 2)
    adapted = hot.DomainAdapter().fit_transform(xs, Xt=xt)
    assert SVC().fit(adapted, ys).score(*test) > SVC().fit(xs, ys).score(*test) + 0.1


def test_it_is_a_scikit_learn_estimator():
    (xs, ys), (xt, _) = moons(30, 0, 0), moons(30, 40, 1)
    pipeline = Pipeline([("adapt", hot.DomainAdapter(max_iter=99)), ("classify", SVC())])
    adapter = pipeline.fit(xs, ys, adapt__Xt=xt)["adapt"]
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(adapter)).inverse_transform(adapter.transform(xs)), xs
    )
    assert clone(adapter).get_params() == {"method": "exact", "tol": 1e-6, "max_iter": 99, "options": None}
    with pytest.raises(NotFittedError):
        clone(adapter).transform(xs)


class WithTarget(hot.DomainAdapter):
    """scikit-learn's checks call fit(X, y), so this makes up the target samples that they cannot pass."""

    def fit(self, X, y=None):
        features = getattr(X, "shape", None) or np.shape(np.asarray(X))
        return super().fit(X, y, np.random.default_rng(0).random((7, *features[1:])))

    def fit_transform(self, X, y=None):
        return self.fit(X, y).transform(X)


@estimator_checks.parametrize_with_checks([WithTarget()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("features", [1, 3, 40])
def test_any_number_of_features(features):
    from ot.da import EMDTransport

    xs, xt, new = np.random.default_rng(features).normal(size=(3, 120, features))
    ours, theirs = (kind().fit(Xs=xs, Xt=xt[:90]) for kind in (hot.DomainAdapter, EMDTransport))
    for samples in (xs, new):
        np.testing.assert_allclose(ours.transform(Xs=samples), theirs.transform(Xs=samples), atol=1e-10)


def test_features_are_known_by_name():
    estimator_checks.check_dataframe_column_names_consistency("DomainAdapter", WithTarget())
    source = pd.DataFrame({"u": [0, 9], "v": [0, 0]})
    target = (source + [1, 5])[["v", "u"]]
    adapter = hot.DomainAdapter().fit(source, Xt=target)
    assert adapter.transform(source).tolist() == [[1, 5], [10, 5]]
    assert adapter.inverse_transform(target).tolist() == [[0, 0], [9, 0]]
    with pytest.raises(ValueError, match="same order as they were in fit"):
        adapter.transform(source[["v", "u"]])


def test_labels_may_be_names():
    adapter = hot.DomainAdapter().fit([(0, 0), (9, 0)], Xt=[(9, 1), (0, 1)])
    assert adapter.transform_labels(["cat", "dog"]).tolist() == [[0, 1], [1, 0]]


def test_bad_input():
    xs, ys = moons(10, 0, 0)
    adapter = hot.DomainAdapter().fit(xs, ys, xs + 1, np.full(10, -1))
    for call, message in [
        (lambda: adapter.fit(xs, xs), "needs the target samples"),
        (lambda: adapter.fit(xs, ys, xs, ys), "leave out yt"),
        (lambda: adapter.fit(xs, Xt=np.ones((5, 3))), "Xs has 2 features, but Xt has 3"),
        (lambda: adapter.transform([(0, np.nan)]), "Xs has a NaN"),
        (lambda: adapter.inverse_transform(), "needs the target samples"),
        (lambda: adapter.transform_labels(ys[1:]), r"\(9,\), but 10 samples"),
    ]:
        with pytest.raises(hot.InputError, match=message):
            call()
