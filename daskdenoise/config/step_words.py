"""What each step of a run does, for someone who has not read the paper."""

# A step is described by the longest of these that its name begins with. At most 30 characters.
_WORDS = {
    "read": "Reading the input",
    "ask": "Calling your function",
    "probe": "Reading the probes' pairs",
    "rechunk": "Cutting the matrix into tiles",
    "directions": "Comparing the two directions",
    "survey": "Counting each vertex's pairs",
    "sample": "Drawing a working sample",
    "sample_log": "Taking logarithms",
    "hops": "Testing for a neighbour graph",
    "gather": "Collecting pairs to search",
    "search": "Looking for tight groups",
    "net": "Keeping the distinct groups",
    "refine": "Growing groups into clusters",
    "oracle": "Deciding which pairs are near",
    "strays": "Finding vertices left out",
    "adopt": "Giving each vertex a cluster",
    "clusters": "Saving the clusters",
    "groups": "Searching for small groups",
    "groups_all": "Searching the whole graph",
    "groups_clusters": "Comparing groups and clusters",
    "groups_table": "Averaging between groups",
    "groups_fit": "Saving the groups",
    "groups_score": "Comparing models",
    "pair_average": "Averaging between clusters",
    "start": "Trying first fits",
    "choose": "Comparing models",
    "retry": "Comparing without bad values",
    "trusting": "Comparing with every value",
    "vertices": "Judging each vertex's noise",
    "place": "Placing every vertex",
    "polish": "Fitting to all pairs",
    "measurements": "Keeping the measurements",
    "review": "Checking each measurement",
    "patches": "Refitting near pairs",
    "replicates": "Comparing the replicates",
    "distances": "Working out the distances",
}


def in_words(step: str) -> str:
    return _WORDS.get(max(filter(step.startswith, _WORDS), key=len, default=""), "")
