"""Maps of density, survival, recruitment and growth, with their uncertainty."""

import copy
import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import recruitment_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.ibm.simulator import set_population
from demoscape.ibm.state.animals import Step
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior, evenly
from demoscape.report.common.sections import Map
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2
from demoscape.study.species import Species

_PLACING = "entry", "exit", "away", "species", "x", "y"
_DRAWS = 200  # behind a standard deviation
_FEWEST_DRAWS = 30
_EFFORT = 2e7  # cells worked out for one map, unless that is too few draws


def _alive(animals: dict[str, NDArray], species: Species, period: int) -> NDArray[np.bool_]:
    alive = (animals["entry"] <= period) & (period <= animals["exit"])
    away = animals["away"][:, period : period + 1].any(1)
    return alive & (animals["species"] == species.number) & ~away


def _density(model: IndividualModel, posterior: Posterior, species: Species) -> Map:
    """The draws' own animals, each spread over about half the distance between neighbours."""
    habitat, labels, snapshots = model.setting.habitat, model.setting.labels, posterior.snapshots
    grid, size = habitat.grid, np.array([habitat.grid.height, habitat.grid.width])
    typical = np.mean(
        [_alive(s.animals, species, t).sum() for s in snapshots[::20] for t in range(len(labels))]
    )
    smoothing = math.sqrt(habitat.area * 1e6 / max(typical, 10)) / 2
    # Nothing finer than the smoothing survives it, so the work is done on larger squares.
    factor = np.maximum(smoothing / 2.5 // size, 1).astype(int)
    shape = tuple(-(-np.array(grid.shape) // factor))
    square = np.ravel_multi_index(tuple((np.argwhere(habitat.mask) // factor).T), shape)
    area = np.bincount(square, minlength=math.prod(shape)).reshape(shape) * grid.cell_area

    def blur(images: NDArray) -> NDArray:
        return gaussian_filter(
            images, smoothing / size / factor, mode="constant", axes=(-2, -1), truncate=3
        )

    reach = np.maximum(blur(area), 1e-300)  # so that each animal's whole weight stays in habitat
    draws, means, sds = int(np.clip(_EFFORT / 2 // area.size, _FEWEST_DRAWS, _DRAWS)), [], []
    stacked = {name: np.concatenate([s.animals[name] for s in snapshots]) for name in _PLACING}
    ends = np.cumsum([len(s.animals["entry"]) for s in snapshots[:-1]], dtype=int)
    for period in range(len(labels)):
        alive = np.flatnonzero(_alive(stacked, species, period))
        squares = square[habitat.cells_at(*(stacked[axis][alive, period] for axis in "xy"))]
        found = np.split(squares, np.searchsorted(alive, ends))
        counts = [np.bincount(one, minlength=area.size) for one in (squares, *evenly(found, draws))]
        images = blur(np.reshape(counts, (-1, *shape)) / reach).reshape(len(counts), -1)
        means.append(images[0, square] / len(found))
        sds.append(images[1:].std(0)[square])
    return Map(labels, np.array(means), np.array(sds), smoothing)


@kernel
def _mean_rates(
    population: Population, step: Step, shares: Floats, n: float, local: float, out: Floats2
) -> None:
    """Survival, recruitment and growth in a unit of time, as `ibm.processes.growth` defines it."""
    for patch in range(out.shape[1]):
        out[0, patch] = out[1, patch] = staying = 0.0
        for group in range(len(shares)):
            if shares[group] > 0:
                survival = survival_of(population, step, group, patch, n, local)
                recruitment = recruitment_of(population, step, group, patch, n, local)
                out[0, patch] += shares[group] * survival
                out[1, patch] += shares[group] * recruitment
                staying += shares[group] * survival**step.interval
        out[2, patch] = (staying + out[1, patch] * step.interval) ** (1 / step.interval)


def _vital_rates(model: IndividualModel, posterior: Posterior, species: Species) -> dict[str, Map]:
    """For each draw's own mix of groups, its abundance, and its mean density."""
    population = copy.deepcopy(model.community.members[species.number])
    labels, area = model.setting.labels[:-1], model.setting.habitat.area
    vital = population.survival, population.recruitment, population.juvenile_survival
    varies = any(rate.patch_stride for rate in vital)
    patches, groups = len(model.built.patch_cell) if varies else 1, len(population.breeds)
    draws = int(np.clip(_EFFORT / (patches * groups * len(labels)), _FEWEST_DRAWS, _DRAWS))
    snapshots, rates = evenly(posterior.snapshots, draws), np.zeros((len(labels), 3, patches))
    interval = model.setting.mean_interval
    steps = [step.replace(length=1, interval=interval) for step in population.steps[:-1]]
    own = model.setting.traits.species_of_group == species.number
    total, squares = np.zeros((2, *rates.shape))
    for snapshot, coefficients in zip(snapshots, posterior.coefficients_at(snapshots), strict=True):
        set_population(population, coefficients)
        for period, step in enumerate(steps):
            alive = _alive(snapshot.animals, species, period)
            counts = np.bincount(snapshot.animals["group"][alive, period], minlength=groups)
            n, shares = float(counts.sum()), (counts + 1e-9) * (1 - population.nestling) * own
            _mean_rates(population, step, shares / shares.sum(), n, n / area, rates[period])
        total, squares = total + rates, squares + rates**2
    mean, patch = total / len(snapshots), population.landscape.patch * bool(varies)
    sd = np.sqrt(np.maximum(squares / len(snapshots) - mean**2, 0))
    has_recruits = len(population.recruitment.columns) > 0
    names = ("survival", "recruitment", "growth") if has_recruits else ("survival",)
    return {name: Map(labels, mean[:, n, patch], sd[:, n, patch]) for n, name in enumerate(names)}


def make_maps(model: IndividualModel, posterior: Posterior) -> dict[str, Map]:
    """By the name of the rate, with its species before it."""
    maps: dict[str, Map] = {}
    for species in model.setting.species:
        own = {} if model.community.released else {"density": _density(model, posterior, species)}
        if len(model.setting.labels) > 1 and f"{species.prefix}survival" in model.built.designs:
            own |= _vital_rates(model, posterior, species)
        maps |= {species.prefix + name: one for name, one in own.items()}
    return maps
