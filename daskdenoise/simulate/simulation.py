"""A noisy graph on a simulated space, as a function of the seed and the pair alone."""

import os
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link
from daskdenoise.config.randomness import pair_uniform
from daskdenoise.config.settings import check_choice, check_positive, check_whole
from daskdenoise.simulate import observations
from daskdenoise.simulate.spaces import SHAPES, SPACES, Space

# Pairs drawn at a time, so that the temporaries stay in the processor's cache.
BATCH = 2**15
# The two balls make their point only under a link that is flat across the default gap.
BALLS_WINDOW = 0.3
# The hash of a pair packs two vertex numbers into 64 bits.
MAX_VERTICES = 2**32


class Simulation:
    """`n` hidden points in a space, and one noisy observation of each measured pair.

    Calling it with two arrays of vertices returns their block of observations, with NaN on
    the diagonal. It holds no data: any block can be drawn anywhere, in any order.

    Parameters
    ----------
    space
        circle, sphere, torus, square, rough, tree, graph, stratified, gasket, heisenberg, blocks,
        cap, balls or hamming. The diameter is 1; for balls it is ``gap + 0.5``.
    observation
        gaussian, bernoulli, poisson, correlation, or rating: a whole number on a bounded scale.
    noise
        The standard deviation of a Gaussian observation, of a rating, or of a correlation's artanh.
    link
        The mean observation. By default the distance if Gaussian, a line from 7 to 1 for
        ratings, and else an exponential decay.
    window
        The distance beyond which the default link is flat.
    sparsity
        The share of pairs that are measured.
    absent
        An unmeasured pair is "missing" (NaN), or "zero" as in the paper.
    uneven
        The ratio of the highest density of points to the lowest.
    popularity
        Each vertex has a factor on its means. This is the standard deviation of their logarithms.
    dispersion
        The same for a factor of each pair, which makes counts more scattered than Poisson's.
    threshold
        Values below this are reported as 0.
    shape
        ``blocks=`` a count or weights, ``cap=`` a length or ``gap=`` a length, for the spaces
        blocks, cap and balls.

    Examples
    --------
    >>> circle = Simulation("circle", 1000, noise=0.1)
    >>> circle([0, 1], [2, 3, 4]).shape
    (2, 3)
    """

    def __init__(
        self,
        space: str,
        n: int,
        *,
        observation: str = "gaussian",
        noise: float = 0.3,
        link: Link | None = None,
        window: float | None = None,
        sparsity: float = 1.0,
        absent: str = "missing",
        uneven: float = 1.0,
        seed: int = 0,
        popularity: float = 0.0,
        dispersion: float = 0.0,
        threshold: float | None = None,
        **shape: float | Sequence[float],
    ) -> None:
        check_choice("space", space, tuple(SPACES))
        check_choice("observation", observation, observations.OBSERVATIONS)
        check_choice("absent", absent, ("missing", "zero"))
        check_whole("n", n, 2)
        check_positive("n", n, MAX_VERTICES)
        check_whole("seed", seed, 0)
        check_positive("sparsity", sparsity, 1)
        if threshold is not None:
            check_positive("threshold", threshold)
        spreads = ("noise", noise, 0), ("popularity", popularity, 0), ("dispersion", dispersion, 0)
        for name, value, least in (*spreads, ("uneven", uneven, 1)):
            if not (isinstance(value, Real) and least <= float(value) < np.inf):
                raise InputError(f"{name} is {value!r}. Give a finite number, {least} or more.")
        self.space, self.n, self.seed = space, int(n), int(seed)
        self.observation, self.noise, self.absent = observation, float(noise), absent
        self.sparsity, self.uneven = float(sparsity), float(uneven)
        self.popularity, self.dispersion = float(popularity), float(dispersion)
        self.threshold = threshold and float(threshold)
        self._shape = {name: _check_shape(space, name, value) for name, value in shape.items()}
        self.link = self._choose_link(link, window)
        observations.check_means(observation, self.link)

    def _choose_link(self, link: Link | None, window: float | None) -> Link:
        if link is None:
            if window is not None:
                check_positive("window", window)
            elif self.space == "balls":
                window = BALLS_WINDOW
            return observations.default_link(self.observation, self.diameter, window)
        if not isinstance(link, Link) or window is not None:
            raise InputError("give either link=Link(p, ...), which has its own reach, or window=.")
        if link.window is None and link.distances[-1] < self.diameter * (1 - 1e-9):
            raise InputError(
                f"the link ends at {link.distances[-1]:g}, short of the space's diameter "
                f"{self.diameter:g}. Give it that diameter, or a window."
            )
        return link

    @property
    def _space(self) -> Space:
        return SPACES[self.space](**self._shape)

    @property
    def diameter(self) -> float:
        return self._space.diameter

    @property
    def kind(self) -> str:
        """The `kind` that `denoise` needs where it is not told the link."""
        return "distance" if self.link.increasing else "similarity"

    def points(self, vertices: ArrayLike | None = None) -> np.ndarray:
        """Return the hidden coordinates, one row per vertex."""
        return self._place(self._vertices(vertices)).T

    def distances(self, rows: ArrayLike | None = None, cols: ArrayLike | None = None) -> np.ndarray:
        """Return the true distances of a block; all vertices by default."""
        return self._block(rows, cols, lambda u, v, distance: distance, np.float64)

    def __call__(self, rows: ArrayLike | None = None, cols: ArrayLike | None = None) -> np.ndarray:
        return self._block(rows, cols, self._observe, np.float32)

    def write(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, chunk: int | None = None
    ) -> None:
        """Write the observations as a Zarr array, tile by tile, on the active Dask scheduler."""
        from daskdenoise.simulate import storage  # Drawing blocks needs neither Dask nor Zarr.

        storage.write(self, path, self._recipe(), overwrite, chunk)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Return the simulation that wrote `path`, for its true distances."""
        from daskdenoise.simulate import storage

        recipe = storage.read_recipe(path)
        return cls(**{**recipe, "link": Link.from_table(**recipe["link"])})

    def __repr__(self) -> str:
        parts = {**self._recipe(), "link": self.link}
        return f"Simulation({', '.join(f'{name}={value!r}' for name, value in parts.items())})"

    def _recipe(self) -> dict[str, Any]:
        names = "space", "n", "observation", "noise", "sparsity", "absent", "uneven", "seed"
        used = [name for name in ("popularity", "dispersion", "threshold") if getattr(self, name)]
        link = {
            "distances": self.link.distances.tolist(),
            "values": self.link.values.tolist(),
            "window": self.link.window is not None,
        }
        return {
            **{name: getattr(self, name) for name in (*names, *used)},
            **self._shape,
            "link": link,
        }

    def _vertices(self, vertices: ArrayLike | None) -> np.ndarray:
        at = np.arange(self.n) if vertices is None else np.atleast_1d(vertices)
        valid = at.ndim == 1 and at.dtype.kind in "iu" and ((at >= 0) & (at < self.n)).all()
        if at.size and not valid:
            raise InputError(f"vertices must be a list of whole numbers from 0 to {self.n - 1}.")
        return at.astype(np.int64)

    def _place(self, vertices: np.ndarray) -> np.ndarray:
        u = np.array([pair_uniform(self.seed, f"point {k}", vertices, vertices) for k in range(3)])
        if self.uneven > 1:
            u[0] = np.log1p(u[0] * (self.uneven - 1)) / np.log(self.uneven)
        return self._space.place(u)

    def _block(
        self, rows: ArrayLike | None, cols: ArrayLike | None, value: Callable, dtype: type
    ) -> np.ndarray:
        u, v, metric = self._vertices(rows), self._vertices(cols), self._space.metric
        a, b = self._place(u), self._place(v)
        block: np.ndarray = np.empty((len(u), len(v)), dtype)
        height = max(1, BATCH // max(1, len(v)))
        for top in range(0, len(u), height):
            for left in range(0, len(v), BATCH):
                i, j = slice(top, top + height), slice(left, left + BATCH)
                block[i, j] = value(u[i, None], v[None, j], metric(a[:, i, None], b[:, None, j]))
        return block

    def _observe(self, u: np.ndarray, v: np.ndarray, distance: np.ndarray) -> np.ndarray:
        uniform = pair_uniform(self.seed, "observation", u, v)
        means = self.link(distance)
        for name, ends in (("popularity", (u, u)), ("popularity", (v, v)), ("dispersion", (u, v))):
            if deviation := getattr(self, name):
                factors = observations.lognormal(pair_uniform(self.seed, name, *ends), deviation)
                means = means * factors
        scale = self.link.values.min(), self.link.values.max()
        values = observations.observe(self.observation, means, uniform, self.noise, scale)
        if self.threshold:
            values = np.where(values < self.threshold, 0, values)
        if self.sparsity < 1:
            measured = pair_uniform(self.seed, "sparsity", u, v) < self.sparsity
            values = np.where(measured, values, np.nan if self.absent == "missing" else 0)
        return np.where(u == v, np.nan, values)


def _check_shape(space: str, name: str, value: Any) -> Any:
    if name != SHAPES.get(space):
        owners = [owner for owner, keyword in SHAPES.items() if keyword == name]
        remedy = f"It shapes the space {owners[0]!r}." if owners else "Check its spelling."
        raise InputError(f"{name} is not an option of the space {space!r}. {remedy}")
    if name != "blocks":
        check_positive(name, value, 1 if name == "cap" else np.inf)
        return float(value)
    if isinstance(value, Integral) or np.ndim(value) != 1 or not len(value):
        check_whole(name, value, 1)
        return int(value)
    for weight in value:
        check_positive("a block's weight", weight)
    return [float(weight) for weight in value]
