"""The end of the contest: from every family's candidates, the blend that predicts best."""

from collections import Counter
from dataclasses import field, replace
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.fit.quality import Quality, judge
from daskdenoise.graph.pairs import Pairs, join_pairs, stored_pairs
from daskdenoise.models.blend import Blend
from daskdenoise.models.distances import to_distances
from daskdenoise.models.family import Candidate, Challenger, Problem, Rival, Trial, best_average
from daskdenoise.models.model import Model
from daskdenoise.models.registry import FAMILIES
from daskdenoise.models.rivals import Contender
from daskdenoise.observation.model import Means, Observation
from daskdenoise.observation.score import CLEAR_WIN, Scorer, advantage, clearly_less
from daskdenoise.observation.vetting import with_detail_believed

SHARE_STEPS = 10
LEAST_SHARE = 0.08
# On few held-out pairs, shares are averaged over resamplings, so that a near tie is a blend.
FEW_HELD = 5000
RESAMPLINGS = 12
MOST_RESAMPLED = 20_000
MOST_VERTICES_SEARCHED = 1000  # For wild values, which are a tail if more than `RARE`.
RARE = 5e-4
# Where near and far pairs alike are unseen, a geometry may trail by this multiple of their share.
UNSEEN_SLACK = 6.0
# A guiding geometry has at most this multiple of the least loss, and at least this share.
GUIDE_SLACK = 2.0
GUIDE_SHARE = 0.35
GEOMETRIES_COMPARED = 3


@record
class Entry:
    """A candidate over some folds: its held-out means, its models and its losses."""

    family: str
    candidate: Candidate
    models: list[Model]
    losses: np.ndarray


@record
class Winner:
    """Candidate `index` of those that a family chose, and its share of the answer."""

    family: str
    chosen: list[Candidate]
    index: int
    share: float


@record
class Outcome:
    """`blends` are the winners' models of each fold, and none if held-out pairs did not decide.

    `table` has a row for each family. `imposed` is the loss over that of the best free blend.
    The mean `absolute_error` is over all held-out pairs, whether believed or not. If a challenger
    took the answer, the blends are `refuted` instead. A size limit has `shut_out` some families
    that would have won; each is listed with its loss over the winner's.
    """

    winners: list[Winner]
    blends: list[Blend]
    observation: Observation
    quality: Quality | None
    table: list[dict[str, Any]]
    tried: int
    imposed: float | None = None
    absolute_error: float = np.inf
    contenders: list[Contender] = field(default_factory=list)
    refuted: list[Blend] = field(default_factory=list)
    shut_out: dict[str, float] = field(default_factory=dict)


def decide(trials: list[Trial], entries: list[Entry]) -> Outcome:
    problem, held = trials[0].problem, join_pairs([trial.held for trial in trials])
    observation, space = problem.observation, problem.settings.space
    teams: dict[str, list[Entry]] = {}
    shares: dict[str, float] = {}
    scores, imposed = {}, None
    everyone, entries = entries, [one for one in entries if len(one.models) == len(trials)]
    if entries:
        leader = min(entries, key=lambda one: one.losses.sum())
        best = leader.candidate.predicted
        observation = with_detail_believed(
            observation.refitted(held, best), trials[0].train, leader.models[0], held, best
        )
        score = Scorer(held, observation, best)
        teams = _teams(problem, score, entries)
        shares = _shares(problem, score, teams)
        scores = {
            name: score(_means(team)).sum() / max(held.multiple.sum(), 1)
            for name, team in teams.items()
        }
        for one in sorted(everyone, key=lambda one: one.losses.sum()):  # Those that dropped out.
            scores.setdefault(one.family, _behind(one, leader) * scores[leader.family])
    if space != "auto":
        obeying = [one for one in entries if one.candidate.imposed]
        if not obeying:
            raise _refusal(problem)
        free, own = score(_blended(teams, shares)).sum(), _teams(problem, score, obeying)
        name = min(own, key=lambda name: score(_means(own[name])).sum())
        teams, shares = teams | own, {name: 1.0}
        imposed = float((score(_blended(teams, shares)).sum() + 1e-9) / (free + 1e-9))
    winners, blends, quality = list[Winner](), list[Blend](), None
    error, refuted = np.inf, list[Blend]()
    if shares:
        winners, blends = _winners(teams, shares, len(trials))
        predicted = _blended(teams, shares)
        observation = _refitted(observation, trials[0], blends[0], held, predicted)
        error = held.mean(np.abs(held.values - predicted))
        quality = judge(held, predicted, blends[0], observation)
    for name, family in FAMILIES.items():
        if not isinstance(family, Challenger) or space != "auto" or family.skip_reason(problem):
            continue
        if family.refutes(problem, _rival(trials[0], blends, observation, quality)):
            winners, quality, shares = [Winner(name, [], 0, 1.0)], None, {name: 1.0}
            blends, refuted = [], blends
    table = [
        {
            "family": name,
            "score": float(scores[name]) if name in scores else None,
            "share": round(shares.get(name, 0.0), 4),
            "skipped": family.why_not(problem)
            or (None if name in scores | shares else family.idle_reason),
            "detail": teams[name][0].candidate.model.describe() if name in teams else {},
        }
        for name, family in FAMILIES.items()
    ]
    ties = _contenders(everyone, leader, quality.rmse**2) if quality and quality.pairs else []
    shut_out = _shut_out(trials[0], blends[0], observation) if blends and space == "auto" else {}
    findings = len(everyone), imposed, error, ties, refuted, shut_out
    return Outcome(winners, blends, observation, quality, table, *findings)


def _shut_out(trial: Trial, winner: Blend, observation: Observation) -> dict[str, float]:
    found, means = {}, trial.predict(winner)
    for name, family in FAMILIES.items():
        if family.size_limit(trial.problem) and not family.skip_reason(trial.problem):
            for one in family.propose(trial, ()):
                score = Scorer(trial.held, observation, (means + one.predicted) / 2)
                if clearly_less(own := score(one.predicted), theirs := score(means)):
                    found[name] = float(own.sum() / theirs.sum())
    return found


def _contenders(entries: list[Entry], leader: Entry, squared_error: float) -> list[Contender]:
    """Return each family's best candidate, or for a geometry its best few."""
    found: list[Contender] = []
    for one in sorted(entries, key=lambda one: _behind(one, leader)):
        model = one.models[0]
        room = GEOMETRIES_COMPARED if model.geometry else int(model.can_lead)
        if sum(other.model.family == model.family for other in found) < room:
            found.append(Contender(model, max(_behind(one, leader) - 1, 0) * squared_error))
    return found


def _behind(one: Entry, leader: Entry) -> float:
    """Return its loss over the leader's, on the folds that it ran."""
    return min(
        float(one.losses.sum()) / (float(leader.losses[: len(one.losses)].sum()) + 1e-300), 1e12
    )


def _refitted(
    old: Observation, trial: Trial, model: Means, held: Pairs, means: np.ndarray
) -> Observation:
    new = old.refitted(held, means)
    if (
        not new.rejects
        and len(trial.counts) <= MOST_VERTICES_SEARCHED
        and not new.noise.values.contacts
    ):
        seen = stored_pairs(new.uncensored(trial.train))  # A few wild values are rarely held out.
        fitted = model.expected_pairs(seen.u, seen.v)
        wild = np.abs(seen.values - fitted) > new.noise.bound(fitted)
        if 0 < wild.sum() <= RARE * len(wild) + 1:
            new, held, means = replace(new, noise=replace(new.noise, robust=True)), seen, fitted
    return with_detail_believed(new, trial.train, model, held, means)


def _refusal(problem: Problem) -> InputError:
    space = problem.settings.space
    family = next(family for family in FAMILIES.values() if family.space == space)
    reason = family.why_not(problem) or family.idle_reason
    return InputError(
        f"space={space!r} cannot be imposed here: {reason}. "
        "Drop it, and take result.tree() or result.coordinates() from the free fit."
    )


def check_space(problem: Problem) -> None:
    """Refuse a geometry that no family can impose, before the contest is run."""
    able = (family.space for family in FAMILIES.values() if not family.why_not(problem))
    if problem.settings.space not in ("auto", *able):
        raise _refusal(problem)


def _teams(problem: Problem, score: Scorer, entries: list[Entry]) -> dict[str, list[Entry]]:
    teams = {}
    for name, family in FAMILIES.items():
        if own := {id(one.candidate): one for one in entries if one.family == name}:
            chosen = family.choose(problem, score, [one.candidate for one in own.values()])
            teams[name] = [own[id(candidate)] for candidate in chosen]
    return teams


def _means(team: list[Entry]) -> np.ndarray:
    return np.mean([one.candidate.predicted for one in team], axis=0)


def _blended(teams: dict[str, list[Entry]], shares: dict[str, float]) -> np.ndarray:
    return np.sum([share * _means(teams[name]) for name, share in shares.items()], axis=0)


def _shares(problem: Problem, score: Scorer, teams: dict[str, list[Entry]]) -> dict[str, float]:
    """Return the families in the answer, the largest share first."""
    names, means = list(teams), [_means(team) for team in teams.values()]
    losses = [score(one) for one in means]
    models = [team[0].candidate.model for team in teams.values()]
    leads = [model.can_lead for model in models]
    best = int(min(np.flatnonzero(leads), key=lambda at: losses[at].sum()))
    whole = [model.geometry is not None for model in models]
    if problem.far_gaps:  # Only a geometry reaches across the gaps, and a blend of two is none.
        slack = 1 + UNSEEN_SLACK * problem.unseen * (not problem.unseen_far)
        behind = [advantage(slack * losses[best], own) for own in losses]
        level = [at for at, own in enumerate(whole) if own and behind[at] < 1]
        return {names[min(level or [best], key=lambda at: losses[at].sum())]: 1.0}
    if len(names) == 1 or (whole[best] and problem.settings.link):
        return {names[best]: 1.0}  # Its own distances are better than its means inverted.
    count, rng = len(means[0]), stream(problem.settings.seed, "resampling")
    sparse = problem.observation.noise.values.sparse_counts  # Zeros then say next to nothing.
    few = (np.count_nonzero(score.held.values) if sparse else count) <= FEW_HELD
    afforded = few and count <= MOST_RESAMPLED
    resampled: list[Any] = list(rng.exponential(size=(RESAMPLINGS, count))) if afforded else [1]
    votes = Counter(
        at for weight in resampled for at in best_average(score, means, SHARE_STEPS, weight)
    )
    votes = Counter({at: vote for at, vote in votes.items() if vote >= LEAST_SHARE * votes.total()})
    votes[best] += not any(leads[at] for at in votes)
    ranked = sorted((+votes).most_common(), key=lambda pair: not leads[pair[0]])
    shares = {names[at]: vote / votes.total() for at, vote in ranked}
    gain = advantage(score(_blended(teams, shares)), losses[best])
    shares = shares if few or gain > CLEAR_WIN else {names[best]: 1.0}
    for at in np.argsort([own.sum() for own in losses]):
        close = losses[at].sum() < GUIDE_SLACK * losses[best].sum()
        if close and is_guide(problem, models[at], models[best]):
            return _at_least(shares, names[at], GUIDE_SHARE)
    return shares


def is_guide(problem: Problem, model: Model, best: Model) -> bool:
    """Whether a geometry keeps a share, even if it predicts worse than the `best` model.

    Held-out pairs cannot tell popularity from nearness, nor order the pairs that are all zeros.
    """
    popular = model.effects != "none" and not best.groups
    blind = popular or problem.observation.noise.values.threshold > 0
    return blind and problem.fitted_jointly and model.geometry is not None


def _at_least(shares: dict[str, float], name: str, least: float) -> dict[str, float]:
    if (own := shares.get(name, 0.0)) >= least:
        return shares
    return {one: share * (1 - least) / (1 - own) for one, share in shares.items()} | {name: least}


def _winners(
    teams: dict[str, list[Entry]], shares: dict[str, float], folds: int
) -> tuple[list[Winner], list[Blend]]:
    winners, models = [], []
    for name, share in shares.items():
        team = teams[name]
        random = FAMILIES[name].random
        if random:  # A small share is not worth many fits.
            team = team[: max(2, round(share * len(team)))]
        chosen = [replace(one.candidate, predicted=np.zeros(0)) for one in team]
        places = Counter(at if random else team.index(one) for at, one in enumerate(team))
        winners += [
            Winner(name, chosen, at, share * count / len(team)) for at, count in places.items()
        ]
        models += [team[at].models for at in places]
    each = [winner.share for winner in winners]
    return winners, [Blend([own[fold] for own in models], each) for fold in range(folds)]


def _rival(
    trial: Trial, blends: list[Blend], observation: Observation, quality: Quality | None
) -> Rival | None:
    if quality is None or trial.problem.local is None:
        return None
    everyone, settings = np.arange(len(trial.counts)), trial.problem.settings
    estimate, _ = to_distances(
        blends[0], observation, settings, trial.train, everyone, trial.counts > 0
    )
    return Rival(blends[0].lead, quality.rmse, estimate.chain is not None, estimate.distances)
