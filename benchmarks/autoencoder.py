"""An epoch of fine-tuning against one of scikit-learn's MLP: python -m benchmarks.autoencoder

Both are 500-300-50 on 600 synthetic float32 inputs, with sigmoid units, Adam, the same batches
and one thread. Ours also computes its watched loss after each epoch, here on every row.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from benchmarks.measure import QUICK, best_time, show
from eegstore import StackedAutoencoderClassifier

SHAPE = (500, 300, 50)
N_ROWS = 2880  # three seizures with an SOP of 40 min, and as many other windows
EPOCHS = 1 if QUICK else 10


def main():
    X = np.random.default_rng(0).standard_normal((N_ROWS, 600), np.float32)
    y = X[:, :20].sum(axis=1) > 0
    ours = StackedAutoencoderClassifier(
        SHAPE, pretrain_epochs=0, max_epochs=EPOCHS, patience=EPOCHS, validation_fraction=0
    )
    theirs = MLPClassifier(
        SHAPE, activation="logistic", batch_size=128, max_iter=EPOCHS, n_iter_no_change=EPOCHS
    )
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threadpool_limits(1):
        ours_s = best_time(lambda: ours.fit(X, y)) / len(ours.loss_curve_)
        theirs_s = best_time(lambda: theirs.fit(X, y)) / theirs.n_iter_
    show("StackedAutoencoderClassifier, an epoch of fine-tuning", 1e3 * ours_s, "ms")
    show("MLPClassifier, an epoch", 1e3 * theirs_s, "ms")
    show("Ours against scikit-learn's", ours_s / theirs_s, "×", at_most=1)


if __name__ == "__main__":
    main()
