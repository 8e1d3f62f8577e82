"""Write the small input files that the manual's examples use. All measurements are simulated.

Usage: python workflows/example_data.py [FOLDER]. Files that exist are left as they are.
"""

import json
import sys
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path

import numpy as np
from lineages import sequences
from scipy.spatial.distance import cdist

import daskdenoise as dd

# Latitude and longitude, to the nearest degree.
CITIES = {
    "Accra": (6, 0), "Anchorage": (61, -150), "Athens": (38, 24), "Auckland": (-37, 175),
    "Bangkok": (14, 101), "Beijing": (40, 116), "Berlin": (53, 13), "Bogotá": (5, -74),
    "Buenos Aires": (-35, -58), "Cairo": (30, 31), "Cape Town": (-34, 18), "Chicago": (42, -88),
    "Dakar": (15, -17), "Delhi": (29, 77), "Denver": (40, -105), "Dubai": (25, 55),
    "Dublin": (53, -6), "Helsinki": (60, 25), "Hong Kong": (22, 114), "Honolulu": (21, -158),
    "Istanbul": (41, 29), "Jakarta": (-6, 107), "Lagos": (7, 3), "Lima": (-12, -77),
    "Lisbon": (39, -9), "London": (52, 0), "Los Angeles": (34, -118), "Madrid": (40, -4),
    "Manila": (15, 121), "Mexico City": (19, -99), "Miami": (26, -80), "Moscow": (56, 38),
    "Mumbai": (19, 73), "Nairobi": (-1, 37), "New York": (41, -74), "Oslo": (60, 11),
    "Paris": (49, 2), "Perth": (-32, 116), "Reykjavík": (64, -22), "Rome": (42, 12),
    "Santiago": (-33, -71), "São Paulo": (-24, -47), "Seattle": (48, -122), "Seoul": (38, 127),
    "Singapore": (1, 104), "Sydney": (-34, 151), "Tashkent": (41, 69), "Tokyo": (36, 140),
    "Toronto": (44, -79), "Warsaw": (52, 21),
}  # fmt: skip
MS_PER_RADIAN = 90
CHROMOSOMES, BIN_SIZE = {"chr1": 1_195_000, "chr2": 800_000}, 10_000
# Metres east and north, on a site of 300 x 200. The first four radios were surveyed.
RADIOS = np.vstack(
    [
        [(1010, 5010), (1290, 5020), (1280, 5190), (1020, 5180)],
        np.random.default_rng(1).uniform((1000, 5000), (1300, 5200), (36, 2)),
    ]
)


def true_round_trips() -> np.ndarray:
    north, east = np.radians(list(CITIES.values())).T
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return MS_PER_RADIAN * 2 * np.arcsin(cdist(points, points) / 2)


def matrix(values: np.ndarray, rows: list[str], cols: list[str]) -> list[str]:
    body = (",".join([name, *map(str, row)]) for name, row in zip(rows, values, strict=True))
    return [",".join(["", *cols]), *body]


def pings_true(rng: np.random.Generator) -> list[str]:
    return matrix(true_round_trips().round(2), list(CITIES), list(CITIES))


def pings(rng: np.random.Generator) -> list[str]:
    """A log with gaps, 10% noise, some congested routes and some timeouts."""
    truth, names = true_round_trips(), list(CITIES)
    lines = ["# Simulated round-trip times, in ms", "source,destination,sent,min,avg"]
    for u, v in combinations(range(len(names)), 2):
        if rng.random() < 0.7:
            ms = truth[u, v] * rng.normal(1, 0.1) + (rng.random() < 0.03) * rng.uniform(150, 400)
            times = "timeout,timeout" if rng.random() < 0.02 else f"{0.9 * ms:.1f},{ms:.1f}"
            lines.append(f"{names[u]},{names[v]},10,{times}")
    return lines


def contacts(rng: np.random.Generator) -> list[str]:
    """Hi-C counts along one chromosome, with uneven coverage."""
    coverage = rng.lognormal(0, 0.5, 120)
    return ["bin1\tbin2\tcount"] + [
        f"{u}\t{v}\t{rng.poisson(coverage[u] * coverage[v] * 500 / (v - u + 2))}"
        for u, v in combinations(range(120), 2)
    ]


def true_contacts() -> np.ndarray:
    """Mean counts between the bins of two folded chains, with uneven coverage."""
    rng = np.random.default_rng(1)
    walks = [rng.normal(size=(-(-size // BIN_SIZE), 3)).cumsum(0) for size in CHROMOSOMES.values()]
    points = np.vstack([walk - walk.mean(0) + 6 * at for at, walk in enumerate(walks)])
    coverage = rng.lognormal(0, 0.4, len(points))
    coverage[50:52] = 0  # No read maps here.
    return np.outer(coverage, coverage) * 30 / (1 + cdist(points, points) / 3) ** 3


def write_cooler(path: Path) -> None:
    import cooler
    import pandas as pd

    counts = np.triu(np.random.default_rng(0).poisson(true_contacts()))
    u, v = counts.nonzero()
    pixels = pd.DataFrame({"bin1_id": u, "bin2_id": v, "count": counts[u, v]})
    cooler.create_cooler(str(path), cooler.binnify(pd.Series(CHROMOSOMES), BIN_SIZE), pixels)


def ranges(rng: np.random.Generator) -> list[str]:
    """Ranges between radios that are within 180 m, to about 2 m."""
    metres = cdist(RADIOS, RADIOS)
    return ["source,target,metres"] + [
        f"r{u},r{v},{abs(rng.normal(metres[u, v], 2)):.1f}"
        for u, v in combinations(range(len(RADIOS)), 2)
        if metres[u, v] < 180
    ]


def anchors(rng: np.random.Generator) -> list[str]:
    return ["radio,east,north", *(f"r{at},{x:g},{y:g}" for at, (x, y) in enumerate(RADIOS[:4]))]


def radios(rng: np.random.Generator) -> list[str]:
    kinds = ["Anchor"] * 4 + rng.choice(["Crane", "Truck", "Helmet"], len(RADIOS) - 4).tolist()
    rows = (f"r{at},{kind} {at},{kind},{rng.integers(5, 100)}" for at, kind in enumerate(kinds))
    return ["radio,name,kind,battery", *rows]


def edges(rng: np.random.Generator) -> list[str]:
    """Four communities, of the numbers that are equal modulo 4. Some members are popular."""
    popularity = rng.uniform(0.3, 1, 300)
    return [
        f"{u} {v}"
        for u, v in combinations(range(300), 2)
        if rng.random() < popularity[u] * popularity[v] * (0.1 if (u - v) % 4 else 0.9)
    ]


def strains(rng: np.random.Generator) -> list[str]:
    """Noisy distances along a tree, in PHYLIP's format."""
    values = np.abs(np.nan_to_num(dd.Simulation("tree", 40, noise=0.03)()))
    np.fill_diagonal(values, 0)
    rows = (" ".join(f"{value:.4f}" for value in row) for row in values)
    return ["40", *(f"strain{at:<4}{row}" for at, row in enumerate(rows))]


def genes(rng: np.random.Generator) -> list[str]:
    """Distances between 30 strains in each of eight genes, which evolved along one tree."""
    return ["first,second,distance,gene"] + [
        f"strain{u},strain{v},{table[u, v]:.4f},gene{at}"
        for at, table in enumerate(np.abs(sequences(30, 60, 8)[0]), 1)
        for u, v in combinations(range(30), 2)
    ]


def titres(rng: np.random.Generator) -> list[str]:
    """Viruses that drift over 40 years, against sera. A unit of distance halves the titre."""
    years = np.arange(40)
    viruses = np.c_[years / 3, 1.5 * np.sin(years / 6)] + rng.normal(0, 0.3, (40, 2))
    steps = cdist(viruses, viruses[::3]) + rng.normal(0, 0.3, (40, 14))
    values = (2560 / 2 ** steps.round().clip(0)).astype(int)
    names = [f"A/{1980 + year}" for year in years]
    return matrix(np.where(values < 10, "<10", values.astype(str)), names, names[::3])


def routes(rng: np.random.Generator) -> list[str]:
    """A routing server's reply: metres along a grid of streets, and seconds."""
    places = rng.uniform(0, 5000, (30, 2))
    metres = cdist(places, places, "cityblock")
    seconds = metres / rng.normal(10, 0.5, metres.shape)
    return [
        json.dumps({"distances": metres.round().tolist(), "durations": seconds.round().tolist()})
    ]


def strings(rng: np.random.Generator, count: int = 3000) -> list[str]:
    """DNA that descends from one ancestor. Each is an earlier one with up to ten edits."""
    found = ["".join(rng.choice(list("ACGT"), 200))]
    while len(found) < count:
        text = found[rng.integers(len(found) // 2, len(found))]
        for at, cut, new in rng.integers((len(text), 2, 5), size=(rng.integers(1, 11), 3)):
            text = text[:at] + "ACGT"[new : new + 1] + text[at + cut :]
        found.append(text)
    return found


FILES = {
    "pings.csv": pings,
    "pings_true.csv": pings_true,
    "contacts.tsv": contacts,
    "contacts.cool": None,  # Not text.
    "ranges.csv": ranges,
    "anchors.csv": anchors,
    "radios.csv": radios,
    "edges.txt": edges,
    "strains.phy": strains,
    "genes.csv": genes,
    "titres.csv": titres,
    "osrm.json": routes,
    "strings.txt": strings,
}

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    for file, make in FILES.items():
        if (path := folder / file).exists():
            print(f"{path} exists, and was left as it is.")
        elif make:
            path.write_text("\n".join(make(np.random.default_rng(0))) + "\n", encoding="utf-8")
            print(f"Wrote {path}")
        elif find_spec("cooler"):
            write_cooler(path)
            print(f"Wrote {path}")
        else:
            print(f"{path} was left out. To have it, run: pip install cooler")
