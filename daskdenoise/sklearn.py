"""A scikit-learn transformer. This module needs the extra ``sklearn``."""

import hashlib
from collections import Counter
from contextlib import suppress
from typing import Any, Self

import numpy as np
from scipy import ndimage, sparse

from daskdenoise.api import denoise
from daskdenoise.config.errors import InputError
from daskdenoise.config.extras import require
from daskdenoise.config.link import Link
from daskdenoise.queries.vertices import Vertices, names_of_new
from daskdenoise.readers import ReadOptions
from daskdenoise.readers.columns import are_twins, named_ends
from daskdenoise.readers.intake import Intake
from daskdenoise.readers.values import check_dtype

require("sklearn", "sklearn")

import joblib  # noqa: E402
from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402

__all__ = ["Denoiser"]

_SQUARE = (
    "Give measurements between pairs, with the same vertices in the rows and in the columns. "
    "For a table of features, compute sklearn.metrics.pairwise_distances first."
)
_REPEATS = {
    "mean": ndimage.mean,
    "median": ndimage.median,
    "min": ndimage.minimum,
    "max": ndimage.maximum,
}


class Denoiser(TransformerMixin, BaseEstimator):
    """Turn a square matrix of measurements into distances, for steps with metric="precomputed".

    Parameters
    ----------
    kind, link, seed, vertex_effects
        As for `denoise`. A `link` takes the place of `kind`.
    options
        Any other keywords of `denoise`, such as ``{"space": "tree"}``. Of the reading options,
        `missing`, `absent` and `repeats` hold in `transform` too.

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
        if keywords.get("exclude"):
            raise InputError("exclude would leave samples without a row. Drop them from X instead.")
        _check_square(X, keywords)
        result = denoise(X, **keywords)
        read = result.report["input"]
        if hasattr(X, "shape") and read.get("layout") == "rows against columns":
            raise InputError(f"the rows and the columns of X name different vertices. {_SQUARE}")
        self.result_, self.n_features_in_ = result, result.n
        self._fitted_input, self._fitted_rows = _digest(X), {}
        if self._fitted_input and read.get("layout") == "matrix" and np.ndim(X) == 2:
            with suppress(InputError):  # Such as a frame with its labels in a column.
                self._fitted_rows = _distinct_rows(self._measurements(X))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Denoise `X`, and return the n x n distances."""
        return self.fit(X).result_.distances()

    def transform(self, X: Any) -> np.ndarray:
        """Return m x n distances from m new vertices, given their measurements to the fitted ones.

        The matrix that was fitted gives the fitted distances, as does any row of a dense one:
        those are not new vertices. As in `place`, a warning names any with too few measurements.
        """
        check_is_fitted(self)
        if self._fitted_input and _digest(X) == self._fitted_input:
            return self.result_.distances()
        rows = self._measurements(X)
        distances, fitted = np.empty(rows.shape), getattr(self, "_fitted_rows", {})
        known = np.array([fitted.get(_row_digest(row), -1) for row in rows], int)
        new, names = np.flatnonzero(known < 0), names_of_new(X) or range(len(rows))
        distances[new] = self.result_._place(rows[new], [names[at] for at in new], False)[0]
        if (known >= 0).any():
            distances[known >= 0] = self.result_.distances(known[known >= 0])
        return distances

    def _measurements(self, X: Any) -> np.ndarray:
        """Return rows of measurements as `fit` would have read them, with NaN for missing.

        A pair that is absent because it is far stays NaN: a bound is not a measurement.
        """
        options, n, report = self.options or {}, self.n_features_in_, self.result_.report
        if options.get("triangle"):
            raise InputError(
                "triangle picks a half of the fitted matrix, and other rows have no halves. Copy "
                "that half over the other before you split X, and drop the option."
            )
        if not hasattr(X, "iloc") and not hasattr(X, "to_pandas"):  # Those are matched by name.
            shape: Any = getattr(X, "shape", ())
            if len(shape) == 2 and shape[1] != n:
                raise InputError(
                    f"X has {shape[1]} features, but {type(self).__name__} is expecting {n} "
                    "features as input. Give a column for each fitted vertex, in their order."
                )
        intake = Intake(
            "",
            ReadOptions(missing=options.get("missing"), absent=options.get("absent")),
            self.result_._answer.observation.sign > 0,
            options.get("sparsity") is not None,
        )
        vertices, read, given = Vertices(self.result_.labels), report["input"], intake.options
        missing = intake.missing_numbers()
        # The codes for failure that `fit` found by itself.
        codes = np.array(read.get("codes", []), float).astype(np.float32)
        if sparse.issparse(X):
            absent = read["absent"] if "repeats" in read else intake.absent
            values = _dense(X, [*missing, *codes], read.get("repeats"), absent == "zero")
            return np.atleast_2d(vertices.measurements(values))
        rows = np.atleast_2d(vertices.measurements(X, missing))
        coded = np.isin(rows, codes)
        if given.absent == "zero":
            rows[np.isnan(rows)] = 0
        rows[coded] = np.nan
        return rows

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the fitted vertices, one per column of the output."""
        check_is_fitted(self)
        return np.array(self.result_.labels, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = True  # So cross-validation cuts columns as well as rows.
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags


def _check_square(X: Any, keywords: dict[str, Any]) -> None:
    """Refuse a table of features, in the words that scikit-learn's own estimators use."""
    if getattr(getattr(X, "dtype", None), "kind", "") == "c":
        raise InputError("Complex data not supported. Give the real part or the magnitude of X.")
    shape = tuple(getattr(X, "shape", ()))
    if len(shape) != 2 or keywords.get("columns") or keywords.get("layout") == "edges":
        return
    if not shape[1]:
        raise InputError(
            f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required. {_SQUARE}"
        )
    if shape[0] == 1:
        raise InputError(f"X has 1 sample, which makes no pair. {_SQUARE}")
    if shape[0] != shape[1] and _holds_features(X):
        raise InputError(f"X has shape {shape}, which is not square. {_SQUARE}")


def _holds_features(X: Any) -> bool:
    """Whether this can be neither an edge list nor a matrix with a column of labels."""
    if not hasattr(X, "iloc"):
        return not hasattr(X, "columns")
    header = list(map(str, X.columns))
    if len(header) < 4 or X.index.nlevels > 1 or abs(len(X) - len(header)) < 3:
        return False
    numeric = all(dtype.kind in "biuf" for dtype in X.dtypes)
    return numeric and not named_ends(header) and not are_twins(*header[:2])


def _dense(matrix: Any, missing: list[float], repeats: str | None, zeros: bool) -> np.ndarray:
    """A stored zero is a value, and a repeated entry is a repeated pair."""
    check_dtype(matrix.dtype)
    stored = matrix.tocoo(copy=True)
    if matrix.format in ("bsr", "dia"):  # Their zeros only fill out blocks and diagonals.
        stored.eliminate_zeros()
    cells, values = np.ravel_multi_index(stored.coords, stored.shape), stored.data.astype(float)
    with np.errstate(over="ignore"):
        usable = ~(np.isnan(values) | np.isin(values.astype(np.float32), missing))
    table = np.full(stored.shape, 0.0 if zeros else np.nan)
    table.flat[cells] = np.nan
    pairs, pair = np.unique(cells[usable], return_inverse=True)
    if len(pairs):
        combine = _REPEATS.get(repeats or "mean", ndimage.sum_labels)
        table.flat[pairs] = combine(values[usable], pair, np.arange(len(pairs)))
    return table


def _row_digest(row: np.ndarray) -> bytes:
    return hashlib.sha256(np.where(np.isnan(row), np.inf, row).tobytes()).digest()


def _distinct_rows(rows: np.ndarray) -> dict[bytes, int]:
    """Return the position of each row that tells its vertex from any other, by its digest."""
    digests = list(map(_row_digest, rows))
    counts, square = Counter(digests), rows.shape[0] == rows.shape[1]
    measured = (~np.isnan(rows)).any(axis=1)
    return {key: at for at, key in enumerate(digests) if square and counts[key] == measured[at]}


def _digest(data: Any) -> str | None:
    """Return a hash of an array or a table in memory, whatever its layout there."""
    if hasattr(data, "iloc"):
        return joblib.hash([_digest(data.to_numpy()), *map(list, data.axes)])
    if type(data) in (np.ndarray, list):
        with suppress(ValueError):  # Replicates may differ in size.
            return joblib.hash(np.ascontiguousarray(data))
    if sparse.issparse(data):
        stored = data.tocoo()
        order = np.lexsort(stored.coords)
        places = np.array(stored.coords, np.int64)[:, order]
        return joblib.hash([stored.shape, places, stored.data[order]])
    return joblib.hash(data) if np.ma.isMaskedArray(data) else None
