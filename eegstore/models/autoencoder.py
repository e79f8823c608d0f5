"""The stacked sparse autoencoder, as a scikit-learn classifier."""

from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax, logit, softmax
from scipy.stats import entropy
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_scalar, validate_data

from eegstore.models.networks import (
    Adam,
    Array,
    classification_loss,
    forward,
    reconstruction_loss,
    sigmoid,
)

_LEAST_BATCHES = 20  # in an epoch: a small training set is gone through several times
_LEAST_GAIN = 1e-4
_BELOW_CHANCE = 0.98


class StackedAutoencoderClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Sparse autoencoders, trained one by one, then stacked under a softmax and fine-tuned.

    The classifier of R. Barata (2017), *Previsão de crises epiléticas utilizando características
    univariativas e Stacked Autoencoders*, University of Coimbra. Give it z-scored inputs with the
    rows in order of time: early stopping watches the last rows, because a random sample of EEG
    windows has near copies among the rest.

    Parameters
    ----------
    hidden_layer_sizes
        Sigmoid units in each layer.
    sparsity_target, sparsity_weight
        The mean activity wanted of a unit in pretraining, and the weight of its KL penalty.
        Reconstruction pulls against it, so a first layer with far fewer units than inputs ends
        at a few times the target.
    alpha
        The L2 penalty is ``alpha / 2`` times the sum of squared weights.
    learning_rate, batch_size
        Of Adam, in both phases.
    pretrain_epochs, max_epochs
        Epochs for each autoencoder, and at most for fine-tuning. An epoch is one pass over the
        rows, or as many as it takes to make 20 batches.
    validation_fraction
        The least share of each class in the block that early stopping watches. With 0, it
        watches the training loss.
    patience
        Epochs without a gain before fine-tuning stops, not counting those in which the training
        loss is still at chance. The best epoch's weights are kept.
    random_state
        Seed of the first weights and of the order of batches.

    Attributes
    ----------
    coefs_, intercepts_
        Each layer's float32 weights (input, unit) and biases; the last are the softmax's.
    loss_curve_
        The watched loss after each epoch of fine-tuning.

    Examples
    --------
    >>> import numpy as np
    >>> inputs = np.random.default_rng(0).normal(size=(400, 10))
    >>> network = eegstore.StackedAutoencoderClassifier(hidden_layer_sizes=(8,), random_state=0)
    >>> network.fit(inputs, inputs[:, 0] > 0).predict_proba(inputs[:3]).shape
    (3, 2)
    """

    def __init__(
        self,
        hidden_layer_sizes: Sequence[int] = (50, 30),
        *,
        sparsity_target: float = 0.05,
        sparsity_weight: float = 1.0,
        alpha: float = 1e-4,
        learning_rate: float = 3e-3,
        batch_size: int = 128,
        pretrain_epochs: int = 15,
        max_epochs: int = 200,
        validation_fraction: float = 0.2,
        patience: int = 20,
        random_state: Any = None,
    ) -> None:
        self.hidden_layer_sizes = hidden_layer_sizes
        self.sparsity_target = sparsity_target
        self.sparsity_weight = sparsity_weight
        self.alpha = alpha
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.pretrain_epochs = pretrain_epochs
        self.max_epochs = max_epochs
        self.validation_fraction = validation_fraction
        self.patience = patience
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from (row, input) values in order of time, and each row's class."""
        self._check_parameters()
        inputs, y = validate_data(self, X, y, dtype=np.float32, order="C")
        check_classification_targets(y)
        self.classes_, classes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y holds only one class; a classifier needs at least two.")
        rng = check_random_state(self.random_state)
        watched = validation_block(classes, self.validation_fraction)
        learning = inputs[~watched], classes[~watched]

        parameters, layer = [], learning[0]
        for depth, size in enumerate(np.atleast_1d(self.hidden_layer_sizes)):
            weights, biases = self._pretrain(layer, size, rng, linear=depth == 0)
            parameters += [weights, biases]
            layer = sigmoid(layer @ weights + biases)
        parameters += _new_layer(layer.shape[1], len(self.classes_), rng)
        validation = (inputs[watched], classes[watched]) if watched.any() else learning
        parameters = self._fine_tune(parameters, learning, validation, rng)
        self.coefs_, self.intercepts_ = parameters[::2], parameters[1::2]
        return self

    def predict_proba(self, X: Any) -> Array:
        """Probabilities as (row, class), in the order of `classes_`."""
        check_is_fitted(self)
        inputs = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        layers = zip(self.coefs_, self.intercepts_, strict=True)
        logits = forward([array for layer in layers for array in layer], inputs)[-1]
        return np.asarray(softmax(logits, axis=1))

    def predict(self, X: Any) -> Array:
        """The most probable class of each row."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def _pretrain(self, inputs: Array, size: int, rng: Any, *, linear: bool) -> list[Array]:
        width = inputs.shape[1]
        parameters = [*_new_layer(width, size, rng), *_new_layer(size, width, rng)]
        # Units start at the wanted activity: in all of pretraining, Adam moves a bias by about 1.
        parameters[1][:] = logit(self.sparsity_target)
        optimiser = Adam(parameters, self.learning_rate, self.alpha)
        for _ in range(self.pretrain_epochs):
            for rows in self._batches(len(inputs), rng):
                _, gradients = reconstruction_loss(
                    parameters,
                    inputs[rows],
                    linear=linear,
                    sparsity_target=self.sparsity_target,
                    sparsity_weight=self.sparsity_weight,
                )
                optimiser.step(gradients)
        return parameters[:2]

    def _fine_tune(
        self,
        parameters: list[Array],
        learning: tuple[Array, Array],
        validation: tuple[Array, Array],
        rng: Any,
    ) -> list[Array]:
        (inputs, classes), (watched, truth) = learning, validation
        # A block of time has other class shares than the whole, so its rows are weighted to match.
        overall = np.bincount(np.concatenate([classes, truth]))
        row_weights = overall[truth] / np.bincount(truth)[truth]
        shares = overall / np.bincount(classes)
        optimiser = Adam(parameters, self.learning_rate, self.alpha)
        best, least, waited = parameters, np.inf, 0
        self.loss_curve_: list[float] = []
        for _ in range(self.max_epochs):
            losses = []
            for rows in self._batches(len(inputs), rng):
                batch = inputs[rows], classes[rows], shares[classes[rows]]
                batch_loss, gradients = classification_loss(parameters, *batch)
                optimiser.step(gradients)
                losses.append(batch_loss)
            log_probability = log_softmax(forward(parameters, watched)[-1], axis=1)
            loss = -np.average(log_probability[np.arange(len(truth)), truth], weights=row_weights)
            self.loss_curve_.append(float(loss))
            if loss < least - _LEAST_GAIN:
                best, least, waited = [array.copy() for array in parameters], loss, 0
            # A deep sigmoid stack can sit at chance for many epochs before it starts to learn.
            elif np.mean(losses) < _BELOW_CHANCE * entropy(overall):
                waited += 1
            if waited >= self.patience:
                break
        if not np.isfinite(least):
            raise ValueError("Training diverged. Scale the inputs, or lower learning_rate.")
        return best

    def _batches(self, n_rows: int, rng: Any) -> Iterator[Array]:
        per_pass = -(-n_rows // self.batch_size)
        for _ in range(-(-_LEAST_BATCHES // per_pass)):
            yield from np.array_split(rng.permutation(n_rows), per_pass)

    def _check_parameters(self) -> None:
        sizes = np.atleast_1d(self.hidden_layer_sizes)
        if sizes.ndim != 1 or sizes.dtype.kind not in "iu" or not sizes.size or sizes.min() < 1:
            raise ValueError(f"hidden_layer_sizes must be counts of units, not {sizes.tolist()}.")
        for name, kind, low, high, allowed in (
            ("sparsity_target", Real, 0, 1, "neither"),
            ("sparsity_weight", Real, 0, None, "left"),
            ("alpha", Real, 0, None, "left"),
            ("learning_rate", Real, 0, None, "neither"),
            ("batch_size", Integral, 1, None, "left"),
            ("pretrain_epochs", Integral, 0, None, "left"),
            ("max_epochs", Integral, 1, None, "left"),
            ("validation_fraction", Real, 0, 0.5, "both"),
            ("patience", Integral, 1, None, "left"),
        ):
            limits = {"min_val": low, "max_val": high, "include_boundaries": allowed}
            check_scalar(getattr(self, name), name, kind, **limits)


def validation_block(classes: Array, fraction: float) -> Array:
    """Marks the shortest run of last rows that holds `fraction` of every class.

    Where that would take over two thirds of a class, as when rows are sorted by class, it marks
    the last rows of each class instead.
    """
    members = [np.flatnonzero(classes == number) for number in range(classes.max() + 1)]
    tails = np.concatenate([rows[len(rows) - int(fraction * len(rows)) :] for rows in members])
    marked = np.zeros(len(classes), bool)
    if len(np.unique(classes[tails])) < len(members):  # too few rows to spare any
        return marked
    contiguous = all(3 * rows.searchsorted(tails.min()) >= len(rows) for rows in members)
    marked[slice(tails.min(), None) if contiguous else tails] = True
    return marked


def _new_layer(n_inputs: int, n_units: int, rng: Any) -> list[Array]:
    limit = np.sqrt(6 / (n_inputs + n_units))  # Glorot and Bengio (2010)
    weights = rng.uniform(-limit, limit, (n_inputs, n_units))
    return [weights.astype(np.float32), np.zeros(n_units, np.float32)]
