"""Builds each species' compiled `Population`, and declares its parameters."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.build.designs import TYPICAL_ABUNDANCE, RateBuilder, find_patches
from demoscape.ibm.build.formulas import (
    KERNEL_KEYS,
    KERNEL_PARTS,
    PRESENCE_RATES,
    VITAL_RATES,
    has_steps,
    recruits_from_expected,
)
from demoscape.ibm.build.life_tables import (
    build_ceiling,
    build_life_table,
    build_subpopulations,
    no_life_table,
)
from demoscape.ibm.build.shares import build_traits
from demoscape.ibm.logdensity import one_species
from demoscape.ibm.processes.convolution import ConvolutionGrid
from demoscape.ibm.processes.density import new_surfaces
from demoscape.ibm.processes.dispersal import Dispersal, DispersalKernel
from demoscape.ibm.processes.inhibition import Inhibition
from demoscape.ibm.processes.local_density import new_neighbourhood
from demoscape.ibm.processes.parentage import RULES, Family, ParentKnown, no_kin
from demoscape.ibm.processes.population import (
    Community,
    Dynamics,
    Expected,
    Population,
    RecruitsFrom,
    Releases,
)
from demoscape.ibm.processes.presence import Pool
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.landscape import Landscape, new_landscape
from demoscape.runtime.jit.simd import WIDTH
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import POSITIVE, PROBABILITY, around
from demoscape.study.formulas.design import Design
from demoscape.study.formulas.parser import Formula
from demoscape.study.formulas.rates import Link, Rate
from demoscape.study.life_tables.studbook import Studbook, read_studbook
from demoscape.study.schema.study import DispersalSpec
from demoscape.study.setting import Setting
from demoscape.study.species import inhibitors_first
from demoscape.study.subpopulations import subpopulations_of

_MOST_STRATA = 48  # past this, summing over strata costs more than storing each animal's terms


@dataclass(frozen=True)
class RateGroup:
    """Rates that a sampler should update together, and the stored terms that depend on them."""

    species: int
    rates: tuple[str, ...]
    parts: int
    kernel: DispersalKernel = DispersalKernel.NONE  # of the animals' paths, if these govern one


@dataclass
class BuiltCommunity:
    community: Community
    designs: dict[str, Design]
    rates: dict[str, Rate]
    groups: list[RateGroup]
    patch_cell: NDArray[np.int64]  # a cell of each patch
    studbook: Studbook | None


def _labels(rate: Rate, periods: int) -> NDArray[np.int64]:
    """[slot, group]: equal where the rate is."""
    slots = np.minimum(np.arange(periods) * rate.slot_stride, len(rate.design) - rate.slot_stride)
    return slots[:, None] + rate.group_row


def _dispersal(builder: RateBuilder, land: Landscape, key: str) -> Dispersal:
    setting, (rows, columns) = builder.setting, land.number.shape
    life = builder.species.spec
    spec = getattr(life, key)
    if spec is None or not has_steps(setting.inputs, builder.species):
        spec = DispersalSpec(kernel="none")
    kind = DispersalKernel[spec.kernel.upper()]
    from_parents = life.dynamics == "open" and not (recruits_from_expected(life) or life.life_table)
    if key == "natal_dispersal" and from_parents and kind <= DispersalKernel.INDEPENDENT:
        # Either way the young settle in proportion to density. NONE forgets whose they are.
        has_records = "survival" in builder.specs and (life.parentage or life.fecundity)
        kind = DispersalKernel.INDEPENDENT if has_records else DispersalKernel.NONE
    names = [f"{key}.{part}" for part in KERNEL_PARTS]
    scale, drift, preference = map(builder.build, names)
    gradient = np.zeros((0, 0, 2))
    if len(drift.columns):
        gradient = setting.layers[spec.gradient].gradient(setting.habitat)
    preferences = new_surfaces(_labels(preference, len(setting.labels)), 0)
    selects = kind == DispersalKernel.SELECTION
    view_of, view_group = setting.traits.views(builder.names(*names) - {setting.traits.age})
    return Dispersal(
        kind=kind,
        exponential=selects and spec.decay == "exponential",
        emigration=kind == DispersalKernel.NORMAL and spec.emigration,
        scale=scale,
        drift=drift,
        preference=preference,
        gradient=gradient,
        selection_of=preferences.of,
        selection_for=preferences.stands_for,
        selection=np.zeros((len(preferences.value) * selects, rows, columns + WIDTH)),
        column_x=land.left + (np.arange(columns + WIDTH) + 0.5) * land.width,
        memo=np.zeros((len(preferences.value) * selects, len(land.patch), 2)),
        row_weight=np.zeros(rows),
        view_of=view_of,
        view_group=view_group,
    )


def _expected(land: Landscape, periods: int, groups: int, used: bool, spreads: bool) -> Expected:
    patches = (len(land.patch_start) - 1) * used
    rows, columns = np.multiply(land.number.shape, used and spreads)
    padded = WIDTH * (columns // WIDTH + 2)
    return Expected(
        recruits=new_surfaces(np.arange(periods * groups).reshape(periods, groups), patches),
        present=np.zeros((periods, groups, patches)),
        survival=np.zeros((periods, groups, patches)),
        recruitment=np.zeros((periods, groups, patches)),
        watched=0,
        values=np.zeros(patches),
        grid=ConvolutionGrid(
            image=np.zeros((rows, padded)),
            half=np.zeros((rows, 3 * padded)),
            weights=np.zeros(max(rows, padded)),
            decay=np.zeros((rows, 2 * padded)),
            inside=np.zeros((8, patches * spreads)),
            scales=np.zeros(8),
            oldest=0,
        ),
    )


def _no_releases(classes: int, measures: int) -> Releases:
    level, measured = np.zeros((0, classes)), np.zeros((0, measures))
    return Releases.empty().replace(level=level, measures=measured, placed=1)


def _family(builder: RateBuilder) -> Family:
    rule = RULES[builder.species.spec.parentage if "survival" in builder.specs else None]
    probability_at = -1
    if rule == ParentKnown.AT_RANDOM:
        meaning = "chance that a parent is recognised, if it and its young are caught"
        probability_at = builder.declare("parentage", meaning, PROBABILITY, Prior("uniform", 0, 1))
    splits = "fecundity" in builder.specs
    return Family(
        rule=rule, probability_at=probability_at, probability=0, splits=splits, kin=no_kin()
    )


def _inhibition(builder: RateBuilder) -> Inhibition:
    setting, competitor = builder.setting, builder.species.competitor
    if competitor is None:
        return Inhibition(by=-1, at=-1, range=0)
    spacing = math.sqrt(setting.habitat.area * 1e6 / TYPICAL_ABUNDANCE)
    prior = Prior("halfnormal", float(f"{spacing:.2g}"))  # weak enough to rule out no effect
    at = builder.declare("inhibition", f"range of inhibition by {competitor}", POSITIVE, prior, "m")
    return Inhibition(by=[one.name for one in setting.species].index(competitor), at=at, range=0)


def _pool(builder: RateBuilder) -> Pool:
    spec, setting = builder.species.spec, builder.setting
    periods, groups = len(setting.labels) * (spec.dynamics == "pool"), len(setting.traits.level)
    size_at = -1
    if periods and not spec.pool:
        meaning, prior = "mean size of the source pool", around(TYPICAL_ABUNDANCE, 2)
        size_at = builder.declare("pool", meaning, POSITIVE, prior, "animals")
    for rate in PRESENCE_RATES if setting.traits.has_ages else ():
        if setting.traits.age in builder.names(rate):
            cause = "the coming and going of a pool cannot depend on an age that rises each period"
            raise builder.formulas[rate].fault(
                cause, "List the age classes under groups, and use group."
            )
    arrival, persistence = map(builder.build, PRESENCE_RATES)
    return Pool(
        size=spec.pool or 0,
        size_at=size_at,
        arrival=arrival,
        persistence=persistence,
        probability=np.zeros((periods, groups, 2)),
        log_probability=np.zeros((periods, groups, 4)),
        forward=np.zeros((periods, 2)),
    )


def _rate_groups(
    builder: RateBuilder, population: Population, traits: list[str]
) -> list[RateGroup]:
    b, expected = one_species, population.source == RecruitsFrom.EXPECTED
    placed = b.ORIGINS * (len(builder.patch_cell) > 1)
    settles = DispersalKernel.INDEPENDENT in (population.movement.kind, population.natal.kind)
    by_density = placed | b.MOVES * (bool(placed) and settles)
    leaves = b.VITALS * (population.movement.emigration or population.natal.emigration)
    groups = []

    def group(
        rates: tuple[str, ...], parts: int, kernel: DispersalKernel = DispersalKernel.NONE
    ) -> None:
        names = tuple(builder.species.prefix + rate for rate in rates)
        groups.append(RateGroup(population.species, names, parts, kernel))

    if expected:  # every rate shapes the recruits' intensity, so their posteriors are correlated
        rates = ("density", "survival", "recruitment", "immigration", *traits)
        group(rates, by_density | b.VITALS | b.ORIGINS * bool(traits))
    else:
        group(tuple(traits), b.ORIGINS | leaves)
        group(("density",), by_density)
        group(("survival",), b.VITALS)
        births = ("recruitment", "fecundity", "immigration", "parentage")
        if population.family.splits:
            group((*births, "juvenile_survival"), b.VITALS | b.INTENSITIES)
        else:
            group(("juvenile_survival",), b.VITALS)
            group(births, b.VITALS | b.INTENSITIES)
    for key, kernel in zip(KERNEL_KEYS, (population.movement, population.natal), strict=True):
        names = tuple(f"{key}.{part}" for part in KERNEL_PARTS)
        if key == "movement" or population.dynamics == Dynamics.CJS:
            group(names, b.MOVES | leaves | placed * expected, kernel.kind)
        else:
            group(names, placed if expected else b.VITALS | b.NATAL_KERNELS | b.INTENSITIES)
    group(("inhibition",), b.SETTLING)
    group(("pool",), 0)
    for rate in PRESENCE_RATES:
        group((rate,), b.ORIGINS)
    return groups


def _population(
    builder: RateBuilder, land: Landscape, steps: tuple[Step, ...], studbook: Studbook | None
) -> tuple[Population, list[RateGroup]]:
    setting, species = builder.setting, builder.species
    spec, traits, periods = species.spec, setting.traits, len(setting.labels)
    births = "fecundity" if "fecundity" in builder.specs else "recruitment"
    density, survival, juvenile, recruitment, immigration = map(
        builder.build, ("density", "survival", "juvenile_survival", births, "immigration")
    )
    if not len(density.columns):
        density.link = Link.LOG  # a flat surface, for a kernel that settles in proportion to it
    movement, natal = (_dispersal(builder, land, key) for key in KERNEL_KEYS)
    family, inhibition, pool = _family(builder), _inhibition(builder), _pool(builder)
    expected = recruits_from_expected(spec)
    own_sex = expected and "sex" in builder.names("recruitment")
    life_table = build_life_table(setting, studbook) if spec.life_table else no_life_table()
    everyone = subpopulations_of(setting.inputs.spec, spec)
    ceiling = build_ceiling(setting, setting.parameters, everyone, species.prefix)
    subpopulations = build_subpopulations(setting)
    source = RecruitsFrom.IN_PLACE if spec.life_table else RecruitsFrom.PARENTS
    declared = len(setting.parameters)
    in_density = set() if spec.dynamics == "pool" else builder.names("density")
    shares = build_traits(builder, in_density, births in builder.specs, own_sex)
    trait_rates = dict.fromkeys(p.rate for p in setting.parameters.items[declared:])

    vital = builder.names(*VITAL_RATES)
    limits = {"sex"} if spec.breeding.sex else set()
    limits |= {"age"} if spec.breeding.min_age or traits.youngest == 0 else set()
    group_stratum, stratum_group = traits.views(vital | limits)
    patches = len(builder.patch_cell) if vital & builder.spatial else 1
    radius = spec.local_density.radius if spec.local_density and "local_density" in vital else 0
    couples = natal.kind != DispersalKernel.NONE and spec.dynamics == "open" and not expected
    strata = len(stratum_group) * patches
    if strata > _MOST_STRATA or radius or couples or movement.emigration or natal.emigration:
        strata = 0
    patch, view = np.divmod(np.arange(strata), len(stratum_group))
    spreads = max(movement.kind, natal.kind) > DispersalKernel.INDEPENDENT
    population = Population(
        species=species.number,
        landscape=land,
        traits=shares,
        steps=steps,
        trend=setting.trend,
        dynamics=Dynamics[spec.dynamics.upper()],
        source=RecruitsFrom.EXPECTED if expected else source,
        density=density,
        surfaces=new_surfaces(_labels(density, periods), len(builder.patch_cell)),
        survival=survival,
        juvenile_survival=juvenile,
        nestling=traits.level_of(traits.age) + traits.youngest == 0,
        recruitment=recruitment,
        breeds=traits.breeders(spec.breeding),
        immigration=immigration,
        movement=movement,
        natal=natal,
        neighbourhood=new_neighbourhood(land, radius),
        family=family,
        inhibition=inhibition,
        pool=pool,
        expected=_expected(land, periods, len(traits.level), expected, spreads),
        life_table=life_table,
        subpopulations=subpopulations,
        ceiling=ceiling,
        removals=np.zeros(periods, np.int64),
        releases=_no_releases(len(traits.classes), len(traits.measures)),
        follows_abundance="N" in vital,
        strata=strata,
        group_stratum=group_stratum,
        patch_stratum=len(stratum_group) * (patches > 1),
        stratum_is=np.column_stack([stratum_group[view], patch]),
        memo=np.zeros((max(strata, 1), 2)),
        by_group=np.zeros((len(traits.level), 2)),
        inflow=1,
    )
    own_rates = [rate.removeprefix(species.prefix) for rate in trait_rates]
    return population, _rate_groups(builder, population, own_rates)


def build_community(setting: Setting, formulas: dict[str, Formula]) -> BuiltCommunity:
    grid, everyone, trend = setting.habitat.grid, setting.species, setting.trend
    patch = find_patches(setting, set().union(*(f.names for f in formulas.values())))
    patch_cell = np.unique(patch, return_index=True)[1]
    kernels = [getattr(one.spec, key) for one in everyone for key in KERNEL_KEYS]
    is_normal = any(kernel and kernel.kernel == "normal" for kernel in kernels)
    corner, size = (grid.left, grid.bottom), (grid.width, grid.height)
    land = new_landscape(setting.habitat.mask, corner, size, patch, is_normal)
    steps = tuple(
        Step(
            period=t,
            slot=t,
            next_slot=min(t + 1, len(trend) - 1),
            trend=trend[t],
            length=length,
            interval=1,
        )
        for t, length in enumerate([*setting.intervals, 1.0])
    )
    start, studbook = setting.inputs.spec.population.start, None
    if start and start.file and setting.has_habitat:
        with setting.inputs.faults.gathering():
            studbook = read_studbook(setting, start.file)
    designs: dict[str, Design] = {}
    rates: dict[str, Rate] = {}
    members, groups = [], []
    for species in everyone:
        builder = RateBuilder(setting, species, formulas, patch_cell)
        population, own_groups = _population(builder, land, steps, studbook)
        members.append(population)
        groups += own_groups
        designs |= builder.designs
        rates |= builder.rates
    community = Community(
        members=tuple(members),
        order=np.array([one.number for one in inhibitors_first(everyone)]),
        landscape=land,
        steps=steps,
        trend=trend,
        released=everyone[0].spec.dynamics == "cjs",
        inhibited=any(one.competitor for one in everyone),
        groups=len(setting.traits.level),
    )
    return BuiltCommunity(community, designs, rates, groups, patch_cell, studbook)
