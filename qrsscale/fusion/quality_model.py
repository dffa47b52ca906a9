"""The classifier of marks: a mixture of Gaussians for each label, stored as plain JSON data."""

import json
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrsscale.errors import UsageError
from qrsscale.fusion.quality import FEATURES, Label

COMPONENTS = 4
FEWEST_EXAMPLES = 50  # of each label
# Sharper components fit the training subjects better, but misjudge other rates and lead counts.
_VARIANCE_FLOOR = 1e-2
_DECIMALS = 6


class Classifier:
    """Gives each mark the label with the highest posterior probability."""

    def __init__(self, model: Mapping[str, Any]) -> None:
        try:
            weights, means, covariances = _parameters(model)
            whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise UsageError(f"this is no quality model made by train-quality: {cause}") from None
        self._whitening = whitening.reshape(-1, len(FEATURES))
        self._centres = (whitening @ means[..., None]).reshape(-1, 1)
        self._log_peaks = np.log(weights * np.linalg.det(whitening))[..., None]

    def labels(self, features: NDArray[np.float64]) -> NDArray[np.int64]:
        """For (mark, feature) values."""
        squares = (self._whitening @ features.T - self._centres) ** 2
        distances = squares.reshape(*self._log_peaks.shape[:2], *features.T.shape).sum(axis=2)
        log_densities = self._log_peaks - 0.5 * distances
        return np.exp(log_densities - log_densities.max(axis=(0, 1))).sum(axis=1).argmax(axis=0)


@cache
def shipped_model() -> dict[str, Any]:
    return json.loads((files(__package__) / "quality_model.json").read_text(encoding="utf-8"))


def train_quality_model(
    features: NDArray[np.float64], labels: NDArray[np.int64], *, seed: int = 0
) -> dict[str, Any]:
    """Fit the classifier to (mark, feature) values and their true labels.

    All labels get the same prior, however rare errors are in the examples.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    counts = np.bincount(labels, minlength=len(Label))
    if counts.min() < FEWEST_EXAMPLES:
        raise UsageError(
            f"training needs at least {FEWEST_EXAMPLES} each of true marks, false marks and "
            f"missed beats, not {', '.join(map(str, counts))}: add more or harder records"
        )
    rng = np.random.default_rng(seed)
    mixtures = {}
    for label in Label:
        mixture = GaussianMixture(
            COMPONENTS, reg_covar=_VARIANCE_FLOOR, n_init=3, random_state=rng.integers(2**32)
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            mixture.fit(features[labels == label])
        weights = np.maximum(mixture.weights_ / len(Label), 10.0**-_DECIMALS)
        parts = {"weights": weights, "means": mixture.means_, "covariances": mixture.covariances_}
        mixtures[label.name] = {key: each.round(_DECIMALS).tolist() for key, each in parts.items()}
    return {"features": list(FEATURES), "labels": mixtures}


def _parameters(model: Mapping[str, Any]) -> list[NDArray[np.float64]]:
    """Weights, means and covariances, with label and component as their first axes."""
    parts = [
        np.array([model["labels"][label.name][key] for label in Label], np.float64)
        for key in ("weights", "means", "covariances")
    ]
    if tuple(model["features"]) != FEATURES:
        raise ValueError("it has other features")
    shape = (len(Label), parts[0].size // len(Label), len(FEATURES), len(FEATURES))
    if [part.shape for part in parts] != [shape[:2], shape[:3], shape] or not parts[0].size:
        raise ValueError("its arrays have the wrong shapes")
    if not all(np.isfinite(part).all() for part in parts) or parts[0].min() <= 0:
        raise ValueError("it has impossible values")
    return parts
