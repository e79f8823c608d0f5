import io
import zipfile

import numpy as np
import pytest
from scipy.special import expit
from sklearn.neighbors import KNeighborsClassifier

from eegstore.models import archive
from eegstore.models.classifiers import Classifier, fit_balanced
from eegstore.models.frozen import FrozenModel, freeze

X = np.random.default_rng(0).normal(size=(400, 5)).astype(np.float32)
Y = (X[:, 0] + X[:, 1] * X[:, 2] > 0).astype(int)
SMALL = {
    "logistic_regression": {},
    "linear_svm": {"fit_intercept": False},
    "rbf_svm": {},
    "mlp": {"max_iter": 20, "learning_rate_init": 0.03, "hidden_layer_sizes": [7, 4]},
    "random_forest": {"n_estimators": 5},
    "gradient_boosting": {"max_iter": 5},
    "autoencoder": {"max_epochs": 3, "pretrain_epochs": 1},
}


def fitted(name):
    return Classifier(name=name, parameters=SMALL[name]).build().fit(X[:200], Y[:200])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", SMALL)
def test_a_saved_model_scores_as_scikit_learns_does(name):
    original = fitted(name)
    model = freeze(original)
    loaded = FrozenModel(*archive.unpack(archive.pack(model.kind, model.arrays)))
    assert loaded.probabilistic == (not name.endswith("svm"))
    expected = (
        original.predict_proba(X)[:, 1]
        if loaded.probabilistic
        else expit(original.decision_function(X))
    )
    np.testing.assert_allclose(loaded.score(X), expected, atol=1e-5)


def test_a_pickled_array_is_refused():
    packed = io.BytesIO(archive.pack({}, {}))
    with zipfile.ZipFile(packed, "a") as file, file.open("objects.npy", "w") as member:
        np.save(member, np.array([{"a": 1}], object))
    with pytest.raises(ValueError, match="allow_pickle"):
        archive.unpack(packed.getvalue())


@pytest.mark.parametrize(("column", "value"), [(0, 99), (1, 0), (2, 10**6)])
def test_a_damaged_tree_is_refused(column, value):
    model = freeze(fitted("random_forest"))
    model.arrays["nodes"][0, column] = value
    with pytest.raises(ValueError, match="damaged"):
        model.score(X)


@pytest.mark.parametrize("estimator", [Classifier().build(), KNeighborsClassifier(640)])
def test_a_rare_class_gets_equal_weight_with_or_without_sample_weights(estimator):
    labels = (np.arange(400) % 5 > 0).astype(int)
    model, _ = fit_balanced(estimator, X, labels, 0)
    assert model.score(X).mean() == pytest.approx(0.5, abs=0.01)
