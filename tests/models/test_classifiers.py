import numpy as np
import pytest
import statsmodels.api as sm

from eegstore.models.classifiers import Classifier, parameters_of
from tests.models.test_frozen import X, Y


@pytest.mark.parametrize(("given", "C"), [({}, 0.01), ({"C": 0.03}, 0.03), ({"C": 1}, 1)])
def test_c_means_the_same_under_any_scikit_learn(given, C):
    estimator = Classifier(parameters=given | {"tol": 1e-8}).build()
    parameters = parameters_of(estimator)
    assert parameters["C"] == C
    assert "alpha" not in parameters
    assert "deprecated" not in parameters.values()
    penalties = np.r_[0, np.full(X.shape[1], 1 / (C * len(X)))]
    model = sm.GLM(Y, sm.add_constant(X.astype(float)), sm.families.Binomial())
    expected = model.fit_regularized(alpha=penalties, L1_wt=0).params[1:]
    np.testing.assert_allclose(estimator.fit(X, Y).coef_[0], expected, atol=1e-3)
