"""Which of the answers that an output holds may serve this run."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from daskdenoise.asking.steps.rounds import Asking, run_round
from daskdenoise.config.settings import Settings
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.sources import PairFunction
from daskdenoise.graph.pairs import thinning
from daskdenoise.runtime.runner import Runner
from daskdenoise.store import files
from daskdenoise.store.answers import Account, Answers, new_folder
from daskdenoise.store.notes import write_notes

CHECKED_PAIRS = 8


@dataclass(frozen=True)
class Claim:
    """A function with a budget, its `identity`, and whether the user lets old answers go."""

    source: PairFunction
    settings: Settings
    identity: str
    overwrite: bool

    def earlier(self, url: str) -> Account | None:
        """Return the account at `url`, if its run was interrupted or had a smaller budget."""
        found = Account.read(url)
        if found is None or found.n != self.source.n:
            return None
        return found if not found.finished or (self.settings.budget or 0) > found.budget else None

    def asking(self, url: str, account: Account) -> Asking:
        return Asking(self.source, Answers(f"{url}/{account.folder}", account.n), self.settings)


def take_over(runner: Runner, url: str, claim: Claim, log: RunLog) -> Asking:
    """Return the answers to go on from: the `earlier` ones at `url`, or none.

    A function that was edited, or holds other data, has another identity. Only asking again can
    show whether its values differ, and that is done only if the user lets the old ones go.
    """
    budget, earlier = int(claim.settings.budget or 0), claim.earlier(url)
    account = fresh = Account(claim.source.n, claim.identity, budget, False, new_folder())
    if earlier:
        old, changed = claim.asking(url, earlier), earlier.function != claim.identity
        checked = changed and claim.overwrite
        for one in old.answers.unclosed():
            if one.budget != budget or checked:  # The same round will not be planned again.
                old.answers.close(one)
        if not checked or _gives_the_same(runner, old, claim.asking(url, fresh)):
            account = fresh._replace(folder=earlier.folder)
        if changed and not (checked or old.answers.is_empty()):
            log.warnings.append(
                "The function seems to have changed since it gave the stored answers, which were "
                "used all the same. If its values differ now, start afresh in another output."
            )
    with files.writing(url):
        write_notes(f"{url}/{account.folder}", {})
        account.write(url)
        for name in set(files.names_in(url)) - {"zarr.json", account.folder}:
            files.remove(f"{url}/{name}")
    return claim.asking(url, account)


def mark_finished(url: str) -> None:
    """From now on, only a larger budget goes on from these answers."""
    if account := Account.read(url):
        account._replace(finished=True).write(url)


def _gives_the_same(runner: Runner, old: Asking, new: Asking) -> bool:
    """Ask again for a few pairs, as the first round of `new`. Both budgets bear that cost."""
    paid = old.answers.of()
    keys = paid.keys[~np.isnan(paid.values)]
    keys = keys[thinning(len(keys), CHECKED_PAIRS)]
    if not 0 < len(keys) <= old.left():
        return False
    run_round(
        runner, "ask_check", new, new.next_round("check")[0], len(keys), partial(np.copy, keys)
    )
    if not np.array_equal((again := new.answers.of()).values, paid.at(keys).values):
        return False
    old.answers.store(old.next_round("check")[0], again, len(keys))
    return True
