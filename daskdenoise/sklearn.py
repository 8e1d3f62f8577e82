"""A scikit-learn transformer. This module needs the extra ``sklearn``."""

from typing import Any, Self

import numpy as np

from daskdenoise.api import denoise
from daskdenoise.config.extras import require
from daskdenoise.config.link import Link

require("sklearn", "sklearn")

import joblib  # noqa: E402
from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402

__all__ = ["Denoiser"]


class Denoiser(TransformerMixin, BaseEstimator):
    """Turn a square matrix of measurements into distances, for steps with metric="precomputed".

    Parameters
    ----------
    kind, link, seed, vertex_effects
        As for `denoise`. A `link` takes the place of `kind`.
    options
        Any other keywords of `denoise`, such as ``{"space": "tree"}``.

    Attributes
    ----------
    result_ : Result
        The fit, with its report and standard errors.

    Examples
    --------
    >>> from sklearn.cluster import DBSCAN
    >>> from sklearn.pipeline import make_pipeline
    >>> from daskdenoise.sklearn import Denoiser
    >>> noisy = dd.Simulation("blocks", 80, blocks=3, noise=0.3)()
    >>> steps = make_pipeline(Denoiser(), DBSCAN(eps=0.4, metric="precomputed"))
    >>> sorted(set(steps.fit_predict(noisy).tolist()))
    [0, 1, 2]
    """

    def __init__(
        self,
        kind: str | None = "distance",
        *,
        link: Link | None = None,
        seed: int = 0,
        vertex_effects: str = "auto",
        options: dict[str, Any] | None = None,
    ) -> None:
        self.kind = kind
        self.link = link
        self.seed = seed
        self.vertex_effects = vertex_effects
        self.options = options

    def fit(self, X: Any, y: Any = None) -> Self:
        """Denoise `X`, n x n with NaN where not measured, and return this transformer."""
        keywords = self.get_params(deep=False)
        keywords |= {"kind": None} if self.link else {}
        keywords |= keywords.pop("options") or {}
        self.result_ = denoise(X, **keywords)
        self.n_features_in_ = self.result_.n
        self._fitted_input = _digest(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Denoise `X`, and return the n x n distances."""
        return self.fit(X).result_.distances()

    def transform(self, X: Any) -> np.ndarray:
        """Return m x n distances from m new vertices, given their measurements to the fitted ones.

        The matrix that was fitted gives the fitted distances: its rows are not new vertices.
        """
        check_is_fitted(self)
        if self._fitted_input and _digest(X) == self._fitted_input:
            return self.result_.distances()
        return np.atleast_2d(self.result_.place(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the fitted vertices, one per column of the output."""
        check_is_fitted(self)
        return np.array(self.result_.labels, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = True  # So cross-validation cuts columns as well as rows.
        tags.input_tags.allow_nan = True
        return tags


def _digest(data: Any) -> str | None:
    """Return a hash of an array or a table in memory, whatever its layout there."""
    if hasattr(data, "iloc"):
        return joblib.hash([_digest(data.to_numpy()), *map(list, data.axes)])
    if type(data) in (np.ndarray, list):
        return joblib.hash(np.ascontiguousarray(data))
    return joblib.hash(data) if np.ma.isMaskedArray(data) or hasattr(data, "nnz") else None
