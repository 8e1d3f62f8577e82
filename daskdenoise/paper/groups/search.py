"""Groups that are too small, too faint or too many to show in a spectrum.

A *wave* climbs from many starts to sets with a high internal average, takes the greedy net of
those that chance does not explain, and refines them by link averages until they settle. The first
wave is small and tries every size. Later ones start from the vertices that are still in no group.
"""

import numpy as np
from scipy.sparse import csr_array, hstack, vstack
from scipy.special import gammaln

from daskdenoise.config.records import record
from daskdenoise.paper.groups.links import Ask, Chance, Links, Sets, chance_of

# The ladder of set sizes doubles from here to half of the vertices.
SMALLEST = 6
# Starts for each size in the first wave; later, for each group that the free vertices could form.
FIRST_STARTS, STARTS_PER_GROUP, MOST_STARTS = 16, 3, 800
# A favoured vertex is this many times as likely to be a start.
FAVOUR = 10
# A wave holds a number for each vertex and start, and a refinement one for each vertex and group.
WAVE_CELLS, MOST_CELLS = 2**24, 2**26
# In a larger graph, a wave could hold too few starts.
MOST_SEARCHED = 2**17
WAVES, REPLACEMENTS, REFINEMENTS = 16, 9, 12
# The last set keeps this weight in a replacement, or two sets would choose each other in turn.
KEPT = 0.35
# The share of the best set's evidence that a climb reaches in pure noise, for large sets.
CLIMBED = 0.6
# A wave is fruitful if it adds this share of an average group's evidence.
WORTHWHILE = 0.1
# While many vertices are free, this many fruitless waves in a row are borne.
PATIENCE = 2
# Any vertex of a sparse graph brings one link, so a set needs this many for each member.
LEAST_LINKS = 4.5
# A seed makes a set redundant if their pair average is this far from the mean to the set's own.
JOINED = 0.35
# Smaller chances of membership are dropped, which keeps a refinement as cheap as one pass.
LEAST_CHANCE = 0.02
# The refinement has settled when under this share of the membership moves.
SETTLED = 0.005
COVERED = 0.95


@record
class Groups:
    """`members` is groups x vertices: the chance that each vertex belongs to each group."""

    members: csr_array
    chance: Chance

    @property
    def labels(self) -> np.ndarray:
        """Each vertex's likeliest group, or -1 where it more likely has none."""
        if not self.members.shape[0]:
            return np.full(self.members.shape[1], -1)
        return np.where(self.members.sum(0) > 0.5, self.members.argmax(axis=0), -1)

    @property
    def cover(self) -> bool:
        """Whether nearly every vertex has a group. On a smooth space a few wide ones do that."""
        return self.members.sum() >= COVERED * self.members.shape[1]


def find_groups(
    ask: Ask, rng: np.random.Generator, largest: int | None = None, known: csr_array | None = None
) -> Groups:
    """Search a graph in which larger means closer, with sets of up to `largest` vertices.

    `known` holds some members of groups that were found before.
    """
    chance = chance_of(ask)
    n = len(chance.effects)
    ladder = SMALLEST * 2 ** np.arange(32)
    ladder = ladder[ladder <= min(n // 2, largest or n)]
    sizes = np.repeat(ladder, np.minimum(FIRST_STARTS, n // ladder))
    members, best_gain, failures = csr_array((0, n), dtype=np.float32), 0.0, 0
    if known is not None and known.shape[0]:
        members, best_gain = settle(ask, chance, known)
    best, free, pool = members, members.sum(0) < 0.5, np.ones(n, bool)
    for _ in range(WAVES if len(sizes) and n <= MOST_SEARCHED else 0):
        sizes = np.sort(rng.permutation(sizes)[: min(WAVE_CELLS // n, MOST_STARTS)])
        order = _starts(members, rng)
        found, gain = _climb(ask, chance, pool, order[pool[order]], sizes, rng), 0.0
        if found.shape[0]:
            seeds = _net(
                ask, chance, vstack([members, found, _remainders(members, found)], format="csr")
            )
            members, gain = settle(ask, chance, seeds[: MOST_CELLS // n])
        fruitful = gain > best_gain * (1 + WORTHWHILE / max(best.shape[0], 1))
        failures = 0 if fruitful else failures + 1
        # A wave that frees vertices may gain only in the next one.
        best, best_gain = (members, gain) if gain > best_gain else (best, best_gain)
        free, were_free = members.sum(0) < 0.5, free.sum()
        few_free = free.sum() < min((1 - COVERED) * n, were_free + SMALLEST)
        if (failures and pool.all() and few_free) or failures > PATIENCE or not members.shape[0]:
            break
        # The free vertices alone are a smaller haystack. A wave on all can part merged groups.
        pool = free | (failures == 1 and not pool.all()) | (free.sum() < 4 * SMALLEST)
        sizes = np.tile(_next_sizes(members.sum(1), pool.sum(), rng), max(failures, 1))
    return Groups(best, chance)


def _starts(members: csr_array, rng: np.random.Generator) -> np.ndarray:
    """Order the vertices at random, but favour those in no group, or in what may be two."""
    sizes, unsettled = members.sum(1), members.sum(0) < 0.5
    if len(sizes):
        unsettled |= sizes @ members > 1.4 * np.median(sizes)
    return np.argsort(rng.random(len(unsettled)) / np.where(unsettled, FAVOUR, 1))


def _remainders(members: csr_array, found: csr_array) -> csr_array:
    """Return what is left of a group without a set inside it, in case two had merged."""
    shared = (found @ members.T).tocoo()
    inside = shared.data > 0.75 * found.sum(1)[shared.row]
    inside &= members.sum(1)[shared.col] >= shared.data + SMALLEST
    groups = members[shared.col[inside]]
    return groups - groups * found[shared.row[inside]]


def _next_sizes(known: np.ndarray, pool: int, rng: np.random.Generator) -> np.ndarray:
    """The groups still to be found are like those that were, or smaller."""
    usual = min(np.median(known), pool / 2)
    count = int(STARTS_PER_GROUP * pool / usual)
    sizes = np.minimum(rng.choice(known, count), usual) * rng.choice([0.35, 0.6, 1], count)
    return np.maximum(sizes, SMALLEST).astype(int)


def _climb(
    ask: Ask,
    chance: Chance,
    pool: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    rng: np.random.Generator,
) -> csr_array:
    """Begin with the vertices whose rows are most like each start's; keep the strong sets."""
    n = len(chance.effects)
    # Ties are broken at random, since vertex order may follow the groups.
    jitter = (1e-3 * chance.variance**0.5 * rng.random(n)).astype(np.float32)
    jitter[~pool] = -np.inf
    starts = rng.permutation(np.resize(starts, len(sizes)))

    def closest(sets: Sets) -> csr_array:
        replies = ask(_closest, chance, sets, sizes, jitter)
        owners, vertices, scores = map(np.concatenate, zip(*replies, strict=True))
        order = np.lexsort((-scores, owners))
        owners, vertices = owners[order], vertices[order]
        kept = np.arange(len(order)) - np.searchsorted(owners, owners) < sizes[owners]
        return _sets(owners[kept], vertices[kept], n)

    found = last = closest(
        np.hstack(ask(_rows, chance, _sets(np.arange(len(sizes)), starts, n))) * pool
    )
    for _ in range(REPLACEMENTS):
        found, last = closest((1 - KEPT) * found + KEPT * last), found
    total, pairs = np.sum(ask(_inside, chance, found), axis=0)
    return found[_evidence(chance, total, pairs, sizes) > luck(sizes, pool.sum())]


def _rows(links: Links, chance: Chance, starts: csr_array) -> np.ndarray:
    sums, pairs = links.sums(starts, chance.effects)
    return (sums - chance.mean * pairs) / (chance.effects[links.targets] * chance.variance**0.5)


def _closest(
    links: Links, chance: Chance, sets: Sets, sizes: np.ndarray, jitter: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return triples: a set, one of the targets with the largest excess into it, that excess."""
    scores, pairs = links.sums(sets, chance.effects)
    scores -= chance.mean * pairs
    if isinstance(sets, csr_array):  # A member has no pair with itself: its average stands in.
        own = sets[:, links.targets].tocoo()
        scores[own.row, own.col] *= 1 + own.data / (sizes - 1)[own.row]
    scores /= np.sqrt(chance.effects[links.targets])
    scores += jitter[links.targets]
    sizes = np.minimum(sizes, scores.shape[1])
    best = np.concatenate([row.argpartition(-m)[-m:] for row, m in zip(scores, sizes, strict=True)])
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, links.targets.start + best, scores[owners, best]


def _sets(owners: np.ndarray, vertices: np.ndarray, n: int) -> csr_array:
    return csr_array((np.ones(len(owners), np.float32), (owners, vertices)), (owners[-1] + 1, n))


def _inside(links: Links, chance: Chance, sets: csr_array) -> np.ndarray:
    return _own_totals(sets[:, links.targets], *links.sums(sets, chance.effects))


def _own_totals(own: csr_array, sums: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return each set's sum and count over its ordered pairs."""
    at = own.tocoo()
    weights = at.data.astype(float)
    return np.array(
        [np.bincount(at.row, weights * x[at.row, at.col], own.shape[0]) for x in (sums, pairs)]
    )


def _evidence(
    chance: Chance, total: np.ndarray, pairs: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Return the log likelihood ratio of each set's pairs, at their own mean against chance."""
    inside = np.maximum(total / np.maximum(pairs, 1e-9), chance.mean)
    slope, threshold = chance.contrast(inside, chance.mean)
    linked = not chance.counts or total * chance.mean >= LEAST_LINKS * sizes * chance.variance
    return linked * slope * (total - threshold * pairs) / 2


def luck(sizes: np.ndarray, n: np.ndarray | int) -> np.ndarray:
    """Return the evidence that a climb can reach in pure noise.

    The best of all sets has the log of their number. A climb comes near that only in a small set.
    """
    choices = gammaln(n + 1) - gammaln(sizes + 1) - gammaln(n - sizes + 1)
    return np.maximum(choices, np.log(n)) * (CLIMBED + sizes**-0.5)


def _net(ask: Ask, chance: Chance, sets: csr_array) -> csr_array:
    """Take sets, strongest first, but none that an earlier one makes redundant."""
    total, pairs = np.sum(ask(pair_totals, chance, sets), axis=0)
    sizes = sets.sum(1)
    strength = _evidence(chance, np.diag(total), np.diag(pairs), sizes) / sizes
    excess = (total - chance.mean * pairs) / np.maximum(pairs, 1e-9)
    joined, net = np.zeros(len(excess), bool), []
    for k in np.argsort(-strength, kind="stable"):
        if not joined[k]:
            net.append(k)
            joined |= excess[k] >= JOINED * np.diag(excess)
    return sets[net]


def pair_totals(links: Links, chance: Chance, sets: csr_array) -> np.ndarray:
    """Return the sums and the counts of the pairs between any two sets."""
    return np.array([sets[:, links.targets] @ x.T for x in links.sums(sets, chance.effects)])


def settle(ask: Ask, chance: Chance, members: csr_array) -> tuple[csr_array, float]:
    """Refine by link averages, as likelihood ratios with a prior on size, until little moves.

    Return the groups, and by how much their evidence exceeds what a climb finds in noise.
    """
    n = len(chance.effects)
    total, pairs = np.sum(ask(_inside, chance, members), axis=0)
    everyone = csr_array(np.ones((1, n), np.float32))
    all_total, all_pairs = np.sum(ask(_inside, chance, everyone), axis=0)[:, 0]
    for step in range(REFINEMENTS):
        between = (all_total - total.sum()) / max(all_pairs - pairs.sum(), 1e-9)
        between = min(between, chance.mean) if step > 1 else chance.mean  # Seeds may overlap.
        sizes = members.sum(1)
        inside = np.maximum(total / np.maximum(pairs, 1e-9), between)
        prior = np.log(np.maximum(sizes, 1e-9) / max(n - sizes.sum(), 0.01 * n))
        prior[inside <= between] = -np.inf
        replies = ask(_refine, chance, members, *chance.contrast(inside, between), prior)
        before, members = members, hstack([reply[0] for reply in replies], format="csr")
        moved = abs(members - before).sum() / max(before.sum(), 1)
        kept = members.sum(1) >= 2
        total, pairs = np.sum([reply[1] for reply in replies], axis=0)[:, kept]
        members = members[kept]
        if not kept.any() or (moved < SETTLED and step):
            break
    sizes = members.sum(1)
    evidence = _evidence(chance, total, pairs, sizes)
    # Once most vertices have a group, few are left among which luck could pick another.
    kept = evidence > luck(sizes, np.clip(n - sizes.sum() + sizes, np.minimum(10 * sizes, n), n))
    return members[kept], float(np.maximum(evidence - luck(sizes, n), evidence / 10)[kept].sum())


def _refine(
    links: Links,
    chance: Chance,
    members: csr_array,
    slope: np.ndarray,
    threshold: np.ndarray,
    prior: np.ndarray,
) -> tuple[csr_array, np.ndarray]:
    """Return the targets' new memberships, and the totals inside the groups as they were."""
    sums, pairs = links.sums(members, chance.effects)
    totals = _own_totals(members[:, links.targets], sums, pairs)
    sums -= threshold[:, None].astype(np.float32) * pairs
    sums *= slope[:, None].astype(np.float32)
    sums += prior[:, None].astype(np.float32)
    top = sums.max(0, initial=0)  # Belonging to no group scores 0.
    odds = np.exp(np.maximum(sums - top, -60, out=sums), out=sums)
    odds /= odds.sum(0) + np.exp(-top)
    odds[odds < LEAST_CHANCE] = 0
    return csr_array(odds), totals
