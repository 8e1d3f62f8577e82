"""Groups too small to show in the working sample: when to seek them, and their models."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.settings import Settings
from daskdenoise.models.family import Problem
from daskdenoise.models.groups.family import GroupFamily, variants
from daskdenoise.models.groups.model import Grouped
from daskdenoise.models.model import Model
from daskdenoise.paper.groups.links import Ask
from daskdenoise.paper.groups.search import COVERED, Groups

# A sample whose fit leads one without geometry by fewer standard errors shows next to nothing.
LITTLE_EVIDENCE = 10.0


def worth_searching(problem: Problem, lead: Model, evidence: float) -> csr_array | None:
    """Return the groups known so far, if they leave many out or the sample shows little."""
    if problem.few_edges or GroupFamily().skip_reason(problem):
        return None
    if isinstance(lead, Grouped) and lead.ungrouped > (1 - COVERED) * lead.n:
        return csr_array(lead.weights[:, :-1].T)
    return None if evidence > LITTLE_EVIDENCE else csr_array((0, lead.n), dtype=np.float32)


def block_models(ask: Ask, found: Groups, settings: Settings) -> list[Model]:
    members, chances = csr_array(found.members.T), variants(found.chance, settings.effects)
    return [Grouped.of(ask, members, one, "search").turned(settings.sign) for one in chances]
