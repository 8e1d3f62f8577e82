"""The families in the contest. Among equals, the earlier one wins."""

import daskdenoise.models.pair_averages  # noqa: F401  In no contest, but in stored results.
from daskdenoise.models.constant import Constants
from daskdenoise.models.coordinates.family import Coordinates
from daskdenoise.models.factors.family import LowRank
from daskdenoise.models.family import Family
from daskdenoise.models.genome.family import Genome
from daskdenoise.models.groups.family import GroupFamily
from daskdenoise.models.mixture.family import Mixtures
from daskdenoise.models.paths.family import Paths
from daskdenoise.models.positions.family import JointFits
from daskdenoise.models.profiles.family import ProfileFamily
from daskdenoise.models.tree.family import Trees

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        GroupFamily(),
        Mixtures(),
        ProfileFamily(),
        LowRank(),
        Coordinates(),
        JointFits(),
        Trees(),
        Paths(),
        Genome(),
        Constants(),
    )
}
