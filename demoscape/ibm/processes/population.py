"""The structs that hold each species' rates, kernels and surfaces for the processes."""

from demoscape.ibm.processes.ceiling import Ceiling
from demoscape.ibm.processes.convolution import ConvolutionGrid
from demoscape.ibm.processes.density import Surfaces
from demoscape.ibm.processes.dispersal import Dispersal
from demoscape.ibm.processes.inhibition import Inhibition
from demoscape.ibm.processes.life_table import LifeTable
from demoscape.ibm.processes.local_density import Neighbourhood
from demoscape.ibm.processes.parentage import Family
from demoscape.ibm.processes.presence import Pool
from demoscape.ibm.processes.subpopulations import Subpopulations
from demoscape.ibm.state.animals import Animals, Step, new_animals
from demoscape.ibm.state.landscape import Landscape
from demoscape.ibm.state.traits import Traits
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Struct
from demoscape.study.formulas.rates import Rate


class Dynamics(Choice):
    OPEN = 0
    INDEPENDENT = 1
    CJS = 2
    POOL = 3


class RecruitsFrom(Choice):
    PARENTS = 0
    EXPECTED = 1
    IN_PLACE = 2  # life tables, and forecasts of EXPECTED: in a parent's cell, if no natal kernel


class Releases(Struct):
    """The marked animals on which a Cormack-Jolly-Seber model is conditioned."""

    period: Ints
    x: Floats
    y: Floats
    level: Ints2  # [release, class], or -1 where it is drawn at random
    measures: Floats2  # NaN likewise
    placed: int  # the centres are known; if not, the survey's first captures place them


class Expected(Struct):
    recruits: Surfaces  # of each period and group, immigrants included
    present: Floats3  # [period, group, patch]: the expected density
    survival: Floats3  # [period, group, patch], over the step that follows
    recruitment: Floats3
    watched: int  # by a survey; if not, the last period's is left unfinished
    values: Floats  # scratch, [patch]
    grid: ConvolutionGrid


class Population(Struct):
    """One species. Groups are numbered over all species, and it gives the others' no share."""

    species: int
    landscape: Landscape
    traits: Traits
    steps: tuple[Step, ...]  # from each period; the last leads nowhere
    trend: Floats  # [period]
    dynamics: Dynamics
    source: RecruitsFrom
    density: Rate
    surfaces: Surfaces
    survival: Rate
    juvenile_survival: Rate
    nestling: Ints  # [group]: takes juvenile survival and the natal kernel
    recruitment: Rate  # or fecundity, if `family.splits`
    breeds: Ints  # [group]
    immigration: Rate
    movement: Dispersal
    natal: Dispersal
    neighbourhood: Neighbourhood
    family: Family
    inhibition: Inhibition
    pool: Pool
    expected: Expected
    life_table: LifeTable  # in place of survival and recruitment, if it has any ages
    subpopulations: Subpopulations
    ceiling: Ceiling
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
    by_group: Floats2  # scratch, [group, (survival, recruitment)]
    inflow: float  # 1; or what a forecast multiplies the mean number of newcomers by


class Community(Struct):
    """All the species of a study, in the order of their numbers. Most studies have one."""

    members: tuple[Population, ...]
    order: Ints  # each species comes after any that inhibits it
    landscape: Landscape
    steps: tuple[Step, ...]
    trend: Floats
    released: int  # it is a Cormack-Jolly-Seber model
    inhibited: int  # some species is
    groups: int


def animals_for(community: Community, capacity: int, periods: int | None = None) -> Animals:
    """An empty table with the columns that these species need; by default, for every period."""
    pooled = any(member.dynamics == Dynamics.POOL for member in community.members)
    measures = len(community.members[0].traits.mean)
    rates = 4 if community.members[0].life_table.ages else 2
    return new_animals(capacity, periods or len(community.trend), measures, pooled, rates)
