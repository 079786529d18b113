"""Builds a study's population for the kernels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm import bookkeeping, dispersal
from demoscape.ibm.animals import Step
from demoscape.ibm.crowding import new_crowding
from demoscape.ibm.density import new_surfaces
from demoscape.ibm.designs import RateBuilder
from demoscape.ibm.dispersal import Dispersal
from demoscape.ibm.formulas import KERNEL_KEYS, VITAL_RATES, recruits_from_expected
from demoscape.ibm.landscape import Landscape, new_landscape
from demoscape.ibm.population import DYNAMICS, EXPECTED, PARENTS, Expected, Population, Releases
from demoscape.ibm.shares import build_traits
from demoscape.ibm.spread import Canvas
from demoscape.runtime.lanes import WIDTH
from demoscape.study.design import Design
from demoscape.study.formula import Formula
from demoscape.study.rates import LOG, Rate
from demoscape.study.schema import DispersalSpec, RecruitmentSpec
from demoscape.study.setting import Setting

_MOST_STRATA = 48  # past this, adding up strata costs more than keeping each animal's books


@dataclass(frozen=True)
class RateGroup:
    """Rates that a sampler should move together, and the books that they put out of date."""

    rates: tuple[str, ...]
    parts: int
    kernel: int = dispersal.NONE  # of the animals' own paths, if these rates steer one


@dataclass
class BuiltPopulation:
    population: Population
    designs: dict[str, Design]
    rates: dict[str, Rate]
    groups: list[RateGroup]
    patch_cell: NDArray[np.int64]  # a cell of each patch


def _labels(rate: Rate, periods: int) -> NDArray[np.int64]:
    """[slot, group]: equal where the rate is."""
    slots = np.minimum(np.arange(periods) * rate.slot_stride, len(rate.design) - rate.slot_stride)
    return slots[:, None] + rate.group_row


def _dispersal(builder: RateBuilder, land: Landscape, key: str) -> Dispersal:
    setting, (rows, columns) = builder.setting, land.number.shape
    spec = getattr(setting.inputs.spec.population, key)
    if spec is None or "survival" not in builder.specs:
        spec = DispersalSpec(kernel="none")
    kind = dispersal.KERNELS[spec.kernel]
    from_parents = setting.inputs.spec.population.dynamics == "open" and key == "natal_dispersal"
    if (
        kind == dispersal.INDEPENDENT
        and from_parents
        and not recruits_from_expected(setting.inputs.spec.population)
    ):
        kind = (
            dispersal.NONE
        )  # which, for the young of parents, is already in proportion to density
    names = [f"{key}.{part}" for part in ("scale", "drift", "preference")]
    scale, drift, preference = map(builder.build, names)
    gradient = np.zeros((0, 0, 2))
    if len(drift.columns):
        gradient = setting.layers[spec.gradient].gradient(setting.habitat)
    likings = new_surfaces(_labels(preference, len(setting.labels)), 0)
    selects = kind == dispersal.SELECTION
    view_of, view_group = setting.traits.views(builder.names(*names) - {"age"})
    return Dispersal(
        kind=kind,
        exponential=selects and spec.decay == "exponential",
        emigration=kind == dispersal.NORMAL and spec.emigration,
        scale=scale,
        drift=drift,
        preference=preference,
        gradient=gradient,
        liking_of=likings.of,
        liking_for=likings.stands_for,
        liking=np.zeros((len(likings.value) * selects, rows, columns + WIDTH)),
        column_x=land.left + (np.arange(columns + WIDTH) + 0.5) * land.width,
        memo=np.zeros((len(likings.value) * selects, len(land.patch), 2)),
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
        present=np.zeros((2, groups, patches)),
        values=np.zeros(patches),
        canvas=Canvas(
            image=np.zeros((rows, padded)),
            half=np.zeros((rows, 3 * padded)),
            weights=np.zeros(padded),
            inside=np.zeros((8, patches * spreads)),
            scales=np.zeros(8),
            oldest=0,
        ),
    )


def _breeds(setting: Setting, spec: RecruitmentSpec) -> NDArray[np.bool_]:
    traits = setting.traits
    breeds = traits.level_of("age") + traits.youngest >= (spec.min_age or 1)
    return breeds & (traits.level_of("sex") == "FM".index(spec.sex)) if spec.sex else breeds


def no_releases(classes: int, measures: int) -> Releases:
    nothing = np.zeros(0)
    level, measured = np.zeros((0, classes)), np.zeros((0, measures))
    return Releases(period=nothing, x=nothing, y=nothing, level=level, measures=measured, placed=1)


def _rate_groups(
    builder: RateBuilder, population: Population, traits: list[str]
) -> list[RateGroup]:
    b, expected = bookkeeping, population.source == EXPECTED
    placed = b.ORIGINS * (len(builder.patch_cell) > 1)
    settles = dispersal.INDEPENDENT in (population.movement.kind, population.natal.kind)
    by_density = placed | b.MOVES * (bool(placed) and settles)
    leaves = b.VITALS * (population.movement.emigration or population.natal.emigration)
    if expected:  # every rate shapes the recruits' intensity, so their posteriors are entwined
        rates = ("density", "survival", "recruitment", "immigration", *traits)
        groups = [RateGroup(rates, by_density | b.VITALS | b.ORIGINS * bool(traits))]
    else:
        groups = [RateGroup(tuple(traits), b.ORIGINS | leaves)]
        groups.append(RateGroup(("density",), by_density))
        groups.append(RateGroup(("survival",), b.VITALS))
        groups.append(RateGroup(("juvenile_survival",), b.VITALS))
        groups.append(RateGroup(("recruitment", "immigration"), b.VITALS | b.CLAIMS))
    for key, kernel in zip(KERNEL_KEYS, (population.movement, population.natal), strict=True):
        names = tuple(f"{key}.{part}" for part in ("scale", "drift", "preference"))
        if key == "movement" or population.dynamics == DYNAMICS["cjs"]:
            groups.append(RateGroup(names, b.MOVES | leaves | placed * expected, kernel.kind))
        else:
            groups.append(
                RateGroup(names, placed if expected else b.VITALS | b.NATAL_AIMS | b.CLAIMS)
            )
    return groups


def build_population(setting: Setting, formulas: dict[str, Formula]) -> BuiltPopulation:
    spec, traits, grid = setting.inputs.spec.population, setting.traits, setting.habitat.grid
    builder = RateBuilder(setting, formulas)
    periods = len(setting.labels)
    groups = len(traits.level)
    kinds = {kernel.kernel for key in KERNEL_KEYS if (kernel := getattr(spec, key))}
    corner, size = (grid.left, grid.bottom), (grid.width, grid.height)
    land = new_landscape(setting.habitat.mask, corner, size, builder.patch, "normal" in kinds)
    density, survival, juvenile, recruitment, immigration = map(
        builder.build, ("density", *VITAL_RATES, "immigration")
    )
    if not len(density.columns):
        density.link = LOG  # a flat surface, for a kernel that settles in proportion to it
    movement, natal = (_dispersal(builder, land, key) for key in KERNEL_KEYS)
    expected = recruits_from_expected(spec)
    own_sex = expected and "sex" in builder.names("recruitment")
    declared = len(setting.parameters)
    shares = build_traits(
        setting, builder.names("density"), "recruitment" in builder.specs, own_sex
    )
    trait_rates = list(dict.fromkeys(p.rate for p in setting.parameters.items[declared:]))

    vital = builder.names(*VITAL_RATES)
    breeding = spec.recruitment or RecruitmentSpec()
    limits = {"sex"} if breeding.sex else set()
    limits |= {"age"} if breeding.min_age or traits.youngest == 0 else set()
    group_stratum, stratum_group = traits.views(vital | limits)
    patches = len(builder.patch_cell) if vital & builder.spatial else 1
    radius = spec.local_density.radius if spec.local_density and "local_density" in vital else 0
    couples = natal.kind != dispersal.NONE and spec.dynamics == "open" and not expected
    strata = len(stratum_group) * patches
    if strata > _MOST_STRATA or radius or couples or movement.emigration or natal.emigration:
        strata = 0
    patch, view = np.divmod(np.arange(strata), len(stratum_group))
    population = Population(
        landscape=land,
        traits=shares,
        steps=tuple(
            Step(
                period=t,
                slot=t,
                next_slot=min(t + 1, periods - 1),
                trend=setting.trend[t],
                length=length,
            )
            for t, length in enumerate(setting.intervals or [1.0])
        ),
        trend=setting.trend,
        dynamics=DYNAMICS[spec.dynamics],
        source=EXPECTED if expected else PARENTS,
        density=density,
        surfaces=new_surfaces(_labels(density, periods), len(builder.patch_cell)),
        survival=survival,
        juvenile_survival=juvenile,
        nestling=traits.level_of("age") + traits.youngest == 0,
        recruitment=recruitment,
        breeds=_breeds(setting, breeding),
        immigration=immigration,
        movement=movement,
        natal=natal,
        crowding=new_crowding(land, radius),
        expected=_expected(land, periods, groups, expected, bool(kinds)),
        removals=np.zeros(periods, np.int64),
        releases=no_releases(len(traits.classes), len(traits.measures)),
        follows_abundance="N" in vital,
        strata=strata,
        group_stratum=group_stratum,
        patch_stratum=len(stratum_group) * (patches > 1),
        stratum_is=np.column_stack([stratum_group[view], patch]),
        memo=np.zeros((max(strata, 1), 2)),
    )
    rate_groups = _rate_groups(builder, population, trait_rates)
    return BuiltPopulation(
        population, builder.designs, builder.rates, rate_groups, builder.patch_cell
    )
