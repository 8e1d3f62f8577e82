"""400 groups among 20,000 vertices, on two workers. The sample holds five members of each."""

import numpy as np
from distributed import Client, LocalCluster
from planted_graphs import edges, groups

import daskdenoise as dd

N, GROUPS, INSIDE, BETWEEN = 20_000, 400, 0.6, 0.05


def main() -> None:
    group = groups(N, GROUPS, seed=0)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        result = dd.denoise(edges(group, INSIDE, BETWEEN), kind="similarity", client=client)
    found = result.assignment
    majority = sum(np.bincount(group[found == k]).max() for k in np.unique(found))
    print(f"{result.report['choices']['groups']} groups, {majority / N:.2%} pure")
    print({step: round(s) for step, s in result.report["seconds"].items() if s > 1})
    print(result.report["warnings"])


if __name__ == "__main__":
    main()
