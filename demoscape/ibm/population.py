"""Everything that the processes need to know about one population."""

from demoscape.ibm.animals import Step
from demoscape.ibm.crowding import Crowding
from demoscape.ibm.density import Surfaces
from demoscape.ibm.dispersal import Dispersal
from demoscape.ibm.landscape import Landscape
from demoscape.ibm.spread import Canvas
from demoscape.ibm.traits import Traits
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3, Ints, Ints2
from demoscape.study.rates import Rate

OPEN, INDEPENDENT_PERIODS, CJS = range(3)
DYNAMICS = {"open": OPEN, "independent": INDEPENDENT_PERIODS, "cjs": CJS}

# Where recruits come from. Forecasts of an `expected` model recruit IN_PLACE: from the realised
# animals, in the parent's own cell unless there is a natal kernel.
PARENTS, EXPECTED, IN_PLACE = range(3)


class Releases(Bundle):
    """The marked animals on which a Cormack-Jolly-Seber model is conditioned."""

    period: Ints
    x: Floats
    y: Floats
    level: Ints2  # [release, class], or -1 where it is left to chance
    measures: Floats2  # NaN likewise
    placed: int  # the centres are known; if not, the survey's first captures place them


class Expected(Bundle):
    recruits: Surfaces  # of each period and group, immigrants included
    present: Floats3  # [old or new, group, patch]: the expected density
    values: Floats  # scratch, [patch]
    canvas: Canvas


class Population(Bundle):
    landscape: Landscape
    traits: Traits
    steps: tuple[Step, ...]
    trend: Floats  # [period]
    dynamics: int
    source: int
    density: Rate
    surfaces: Surfaces
    survival: Rate
    juvenile_survival: Rate
    nestling: Ints  # [group]: takes juvenile survival and the natal kernel
    recruitment: Rate
    breeds: Ints  # [group]
    immigration: Rate
    movement: Dispersal
    natal: Dispersal
    crowding: Crowding
    expected: Expected
    removals: Ints  # [period]: animals known to have been taken
    releases: Releases
    follows_abundance: int  # survival or recruitment depends on N
    # Animals in one stratum have the same vital rates: group_stratum + patch * patch_stratum.
    # With many strata, or none that would serve, `strata` is 0 and each animal is on its own.
    strata: int
    group_stratum: Ints
    patch_stratum: int
    stratum_is: Ints2  # [stratum, (group, patch)]
    memo: Floats2  # scratch, [stratum, (survival, recruitment)]
