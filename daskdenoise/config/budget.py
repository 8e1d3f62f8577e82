"""The sizes of a run, and the passes, memory and disk that follow from them."""

from typing import NamedTuple

from daskdenoise.config.errors import StoreError

# Choices are made on a working sample, held in memory. A dense one has at most this many vertices.
SAMPLE_VERTICES = 3072
# Of a larger graph, this many will do if most pairs are measured: full passes follow anyway.
PART_SAMPLE = 2048
# A graph is thin if that sample would leave a vertex fewer informative pairs than this.
SAMPLE_DEGREE = 150
# A thin sample grows until it has that degree, or this many entries.
SAMPLE_ENTRIES = 10_000_000
# Up to this many vertices most time goes to Python, and a second thread only slows a run.
ONE_THREAD_VERTICES = 120
# A result holds its measurements up to this many pairs.
KEPT_PAIRS = 25_000_000
# Up to this many vertices it holds their replicates too, for the support of a tree's branches.
SUPPORTED_VERTICES = 1500
MOST_CLUSTERS = 512
# More data bear more clusters: K grows as this power of the pairs per vertex.
CLUSTER_GROWTH = 0.45
# From this growth in the pairs per vertex on, a mixture is fitted only once.
LONE_FIT = 5
# Rounds of the polish over a graph larger than the sample, after the pass that places everyone.
FULL_ROUNDS = 2
# With probes and more than so many vertices, those rounds run on a part of about the second size.
# Each vertex then takes so many against the probes, while its pairs are at hand.
MANY_PROBED, PROBED_PART, PROBED_ROUNDS = 100_000, 32_000, 3
# Sums wait on the workers between the two halves of a round if they take at most this share of
# the memory, of which no more than so many bytes count. Otherwise they are computed twice.
HELD_SHARE, HELD_FROM = 0.2, 2e9

# Measured peaks, in bytes: a process with its libraries and compiled kernels; per entry of the
# sample; per value of a tile; per vertex of the fitted models and of the copies that update them.
PROCESS, DENSE_ENTRY, THIN_ENTRY, TILE_VALUE, VERTEX = 420e6, 26, 70, 20, 700
# Per value of a usual tile, for the regression on the most factors.
FACTOR_VALUE = 25
# Bytes per measurement that a result holds, while it is gathered and written.
KEPT_PAIR = 16
# Bytes per vertex of the sums that wait in memory, at a usual number of clusters.
HELD_VERTEX = 2000
# Choosing runs at most this many tasks at once, each adding this share of the sample's memory.
SAMPLE_TASKS, EXTRA_THREAD = 6, 0.4
# Bytes of disk for the candidates fitted to a full sample.
CANDIDATES = 60e6
# Smaller chunks read up to three times slower; larger ones leave too few tasks.
TILE_EDGE = 2048


def is_thin(n: int, share: float) -> bool:
    """Whether a graph with this share of informative pairs is worked on as a sparse matrix."""
    return n > SAMPLE_VERTICES and share * SAMPLE_VERTICES < SAMPLE_DEGREE


def sample_size(n: int, share: float) -> int:
    if not is_thin(n, share):
        wanted = min(max(PART_SAMPLE, 2 * SAMPLE_DEGREE / share), SAMPLE_VERTICES)
        return n if n <= SAMPLE_VERTICES else int(wanted)
    return int(min(n, SAMPLE_DEGREE / share, (SAMPLE_ENTRIES / share) ** 0.5))


def ensemble_size(n: int, growth: float) -> int:
    """Averaged fits cut the error by a tenth. Small graphs need more of them, and can afford it.

    With many times the sample's pairs to come, one fit with more clusters does more for the time.
    """
    return 8 if n <= 1200 else 3 if n <= SAMPLE_VERTICES else 2 if growth < LONE_FIT else 1


def path_landmarks(entries: float) -> int:
    """In a local graph, each landmark costs a search through all the sample's entries."""
    return MOST_CLUSTERS if entries <= SAMPLE_ENTRIES / 4 else MOST_CLUSTERS // 2


class Capacity(NamedTuple):
    """Where tasks run: so many processes, each with so many threads and bytes."""

    processes: int
    threads: int
    memory: float


def can_hold(size: float, capacity: Capacity) -> bool:
    """Whether sums of this size may wait in memory between the two halves of a round."""
    return size <= HELD_SHARE * min(capacity.memory, HELD_FROM) * capacity.processes


class Projection(NamedTuple):
    """Passes over the graph, peak bytes of one worker process, and bytes of working disk."""

    passes: int
    memory: float
    disk: float


def project(
    n: int, share: float = 1.0, probes: int | None = None, threads: int = 1, tile: int = 0
) -> Projection:
    """Project a polished run on workers with so many threads. The graph's own disk is left out.

    `tile` is the number of values in a tile, where a user's chunks make it larger than usual.
    """
    sample, thin = sample_size(probes or n, share), is_thin(probes or n, share)
    entries = sample**2 * (share if thin else 1)
    working = entries * (THIN_ENTRY if thin else DENSE_ENTRY) + thin * sample * 4 * VERTEX
    working *= 1 + EXTRA_THREAD * (min(threads, SAMPLE_TASKS) - 1)
    stripes = -(-n // TILE_EDGE)
    task = min(max(tile, TILE_EDGE**2), n * n) * TILE_VALUE + min(TILE_EDGE, n) ** 2 * FACTOR_VALUE
    passing: float = task * min(threads, stripes) + n * VERTEX
    part = PROBED_PART if probes and n > MANY_PROBED else n
    passing += (sample < n) * min(part * HELD_VERTEX, HELD_SHARE * HELD_FROM)
    passes = 2 if sample == n else 3 + FULL_ROUNDS * (part == n)
    disk = 8 * entries + CANDIDATES * min(1, entries / SAMPLE_VERTICES**2) + n * VERTEX
    pairs = share * n * (probes if probes and probes < n else n / 2)
    kept = KEPT_PAIR * pairs * (pairs <= KEPT_PAIRS)
    return Projection(passes, PROCESS + max(working, passing, kept), disk + kept)


def size_text(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")
    power = sum(size >= 999.5 * 1000**step for step in range(len(units) - 1))
    return f"{size / 1000**power:.3g} {units[power]}"


def check_memory(needed: float, available: float, n: int) -> None:
    if needed > available > 0:
        raise StoreError(
            f"a run on {n:,} vertices needs about {size_text(needed)} of memory per worker, and "
            f"each has {size_text(available)}. Give the workers more memory, or fewer threads."
        )


def check_disk(needed: float, free: float, folder: str) -> None:
    if needed > free:
        raise StoreError(
            f"this run needs about {size_text(needed)} of working space in {folder}, which has "
            f"{size_text(free)} free. Put the output on a larger disk, or use probes."
        )
