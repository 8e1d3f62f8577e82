"""The paper's example spaces and one more, scaled to diameter 1 unless they say otherwise.

A point is a function of three uniform numbers, so no space holds a sample. Points are
arrays of coordinates x vertices. Every metric is symmetric to the bit.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from daskdenoise.simulate.networks import Network

BALL_DIAMETER = 0.25
GASKET_DEPTH = 24
HAMMING_BITS = 16


class Space(NamedTuple):
    """`place` maps 3 x k uniform numbers to points; `metric` broadcasts two arrays of points."""

    place: Callable[[np.ndarray], np.ndarray]
    metric: Callable[[np.ndarray, np.ndarray], np.ndarray]
    diameter: float = 1.0


def _euclidean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sqrt(sum((x - y) ** 2 for x, y in zip(a, b, strict=True)))


def _around(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The distance on a circle of length 2."""
    return 1 - np.abs(1 - np.abs(a - b))


def _polar(radius: np.ndarray, turn: np.ndarray) -> np.ndarray:
    return radius * np.array([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])


def _on_sphere(u: np.ndarray) -> np.ndarray:
    height = 2 * u[0] - 1
    return np.array([*_polar(np.sqrt(1 - height**2), u[1]), height])


def _arc(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.arcsin(np.minimum(_euclidean(a, b) / 2, 1)) * (2 / np.pi)


def circle() -> Space:
    return Space(lambda u: 2 * u[:1], lambda a, b: _around(a[0], b[0]))


def sphere() -> Space:
    return Space(_on_sphere, _arc)


def torus() -> Space:
    def metric(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sqrt((_around(a[0], b[0]) ** 2 + _around(a[1], b[1]) ** 2) / 2)

    return Space(lambda u: 2 * u[:2], metric)


def square() -> Space:
    return Space(lambda u: u[:2] / np.sqrt(2), _euclidean)


@cache
def rough() -> Space:
    """A plane region whose outline is a Weierstrass curve, with the Euclidean metric."""
    turns = np.linspace(0, 1, 8193)
    # Even frequencies make the region symmetric, so its diameter is twice its largest radius.
    outline = 1 + sum(0.3 * 0.6**k * np.cos(2 * np.pi * 6 * 2**k * turns) for k in range(7))
    outline = outline / (2 * np.max(outline))
    area = np.concatenate([[0], np.cumsum(outline[1:] ** 2)])

    def place(u: np.ndarray) -> np.ndarray:
        turn = np.interp(u[0], area / area[-1], turns)
        return _polar(np.sqrt(u[1]) * np.interp(turn, turns, outline), turn)

    return Space(place, _euclidean)


@cache
def tree() -> Space:
    """Three branches from a root, each forking once."""
    trunks = [(0, k, 1 / 4) for k in (1, 2, 3)]
    twigs = [(1 + k // 2, 4 + k, 1 / 4) for k in range(6)]
    network = Network(trunks + twigs)
    return Space(network.place, network.metric)


@cache
def graph() -> Space:
    """Two loops, of lengths 3/4 and 1/2, joined by a bridge, with a spur at one end of it."""
    loops = [(0, 1, 3 / 8), (0, 1, 3 / 8), (2, 3, 1 / 4), (2, 3, 1 / 4)]
    network = Network([*loops, (1, 2, 3 / 8), (2, 4, 1 / 4)])
    return Space(network.place, network.metric)


def cap(cap: float = 0.2) -> Space:
    """A circle on which an arc of length `cap` exists twice: edges 0 and 1."""
    network = Network([(0, 1, cap), (0, 1, cap), (1, 2, 1 - cap / 2), (2, 0, 1 - cap / 2)])
    return Space(network.place, network.metric)


def stratified() -> Space:
    """A sphere with a segment glued to its pole; a third of the mass lies on the segment."""

    def place(u: np.ndarray) -> np.ndarray:
        surface = _on_sphere(np.array([np.minimum(1.5 * u[0], 1), u[1]]))
        return np.array([*surface, np.maximum(3 * u[0] - 2, 0)])

    return Space(place, lambda a, b: (_arc(a[:3], b[:3]) + np.abs(a[3] - b[3])) / 2)


def gasket() -> Space:
    """The Sierpinski gasket, with the metric of the plane."""
    corners = np.array([[0, 1, 0.5], [0, 0, np.sqrt(0.75)]])

    def place(u: np.ndarray) -> np.ndarray:
        rest, point = u[0], np.zeros((2, u.shape[1]))
        for depth in range(1, GASKET_DEPTH + 1):
            digit, rest = np.divmod(3 * rest, 1)
            point += corners[:, np.minimum(digit, 2).astype(int)] / 2**depth
        return point

    return Space(place, _euclidean)


@cache
def heisenberg() -> Space:
    """A cylinder in the Heisenberg group, with the Carnot-Caratheodory metric.

    A geodesic lifts a circular arc, and climbs by the area between arc and chord. By dilation,
    its squared length over ``chord^2 + 4 pi climb`` depends on one ratio, which is tabulated.
    """
    half_angle = np.linspace(1e-6, np.pi, 4097)
    chords = (np.sin(half_angle) / half_angle) ** 2
    climbs = np.pi * (half_angle - np.sin(2 * half_angle) / 2) / half_angle**2
    ratio, factor = climbs / (chords + climbs), 1 / (chords + climbs)
    radius, height = 0.5, 1 / (8 * np.pi)

    def place(u: np.ndarray) -> np.ndarray:
        return np.array([*_polar(radius * np.sqrt(u[1]), u[2]), height * u[0]])

    def metric(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        climb = 4 * np.pi * np.abs((b[2] - a[2]) - (a[0] * b[1] - a[1] * b[0]) / 2)
        gauge = (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + climb
        return np.sqrt(gauge * np.interp(climb / np.maximum(gauge, 1e-300), ratio, factor))

    # The farthest pairs join the two rims; the margin covers the steps of the search.
    turns = np.linspace(0, 1, 4097)
    rim = place(np.array([np.ones_like(turns), np.ones_like(turns), turns]))
    diameter = metric(place(np.array([[0.0], [1.0], [0.0]])), rim).max() * (1 + 1e-6)
    return Space(place, lambda a, b: metric(a, b) / diameter)


def blocks(blocks: int | Sequence[float] = 4) -> Space:
    """Points at mutual distance 1: a number of equal blocks, or each block's weight."""
    weights = np.ones(blocks) if isinstance(blocks, int) else np.asarray(blocks, float)
    ends = np.cumsum(weights)[:-1] / weights.sum()
    return Space(lambda u: np.searchsorted(ends, u[:1]), lambda a, b: (a[0] != b[0]).astype(float))


def hamming() -> Space:
    """The corners of a cube in many dimensions. A distance is the share of differing bits."""

    def place(u: np.ndarray) -> np.ndarray:
        bits = np.arange(HAMMING_BITS)[:, None]
        return ((u[0] * 2**HAMMING_BITS).astype(int) >> bits & 1).astype(float)

    return Space(place, lambda a, b: np.rint(_euclidean(a, b) ** 2) / HAMMING_BITS)


def balls(gap: float = 0.5) -> Space:
    """Two plane discs, `gap` apart. The first coordinate is negative in one of them."""

    def place(u: np.ndarray) -> np.ndarray:
        x, y = _polar(BALL_DIAMETER / 2 * np.sqrt(u[1]), u[2])
        return np.array([x + np.where(u[0] < 0.5, -0.5, 0.5) * (gap + BALL_DIAMETER), y])

    return Space(place, _euclidean, gap + 2 * BALL_DIAMETER)


SPACES: dict[str, Callable[..., Space]] = {
    make.__name__: make
    for make in (
        *(circle, sphere, torus, square, rough, tree, graph),
        *(stratified, gasket, heisenberg, blocks, cap, balls, hamming),
    )
}
# The one keyword of `Simulation` that shapes a space.
SHAPES = {"blocks": "blocks", "cap": "cap", "balls": "gap"}
