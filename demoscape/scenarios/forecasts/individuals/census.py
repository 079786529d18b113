"""What a forecast of individuals records beyond totals: sexes, regions, growth and genes."""

import numpy as np
from numpy.typing import NDArray

from demoscape.scenarios.forecasts.base import MEASURES, Trajectories
from demoscape.scenarios.forecasts.individuals.state import ForecastSetup, TrajectoryRecord
from demoscape.study.scenarios.request import ForecastRequest


class Census:
    """Regions may overlap, so animals are counted in parts: the cells that are in the same ones."""

    def __init__(self, request: ForecastRequest, extent: NDArray[np.bool_]) -> None:
        self.request, self.part = request, np.zeros(0, np.int64)
        self.regions = np.zeros((1, 0))  # [part, region]
        if request.regions:
            masks = [mask[extent] for mask in request.regions.values()]
            self.part = np.zeros(len(masks[0]), np.int64)
            for mask in masks:
                _, first, self.part = np.unique(2 * self.part + mask, True, True)
            self.regions = np.column_stack([mask[first] for mask in masks]).astype(float)
        self.by_sex = request.options.extinct_when == "one-sex"

    def prepare(self, setup: ForecastSetup) -> None:
        traits, request = self.request.features.traits, self.request
        assert traits is not None
        setup.part = self.part
        setup.sex = traits.level_of("sex") if self.by_sex else np.zeros(len(traits.level))
        shape = request.options.horizon + 1, len(request.features.species)
        counted = 2 * len(self.regions) * bool(self.by_sex or request.regions)
        measured = len(MEASURES) * bool(request.features.life_table or request.breeding.inbreeding)
        setup.recorded = setup.recorded.replace(
            by_part=np.zeros((*shape, counted)), measures=np.zeros((*shape, measured))
        )

    def _is_extinct(self, by_sex: NDArray) -> NDArray[np.bool_]:
        return by_sex.min(-1) == 0 if self.by_sex else by_sex[..., 0] == 0

    def note(self, recorded: TrajectoryRecord, outcomes: Trajectories, n: int) -> None:
        """Of the trajectory that has just run."""
        own, sums = outcomes.of_each, outcomes.sums
        for column, name in enumerate(MEASURES):
            if name in own:
                own[name][n] = recorded.measures[..., column]
        if not recorded.by_part.size:
            return
        counts = recorded.by_part.reshape(*recorded.by_part.shape[:2], -1, 2)
        if self.by_sex:
            own["extinct"][n] = self._is_extinct(counts.sum(2))
        if self.request.regions:
            by_region = self.regions.T @ counts  # [period, species, region, sex]
            gone, sizes = self._is_extinct(by_region), by_region.sum(-1)
            was_held = np.logical_or.accumulate(~gone)
            own["local_size"][n], own["local_extinct"][n] = sizes[-1], gone[-1]
            own["local_extinctions"][n] = (gone[1:] & ~gone[:-1]).sum(0)
            own["recolonisations"][n] = (~gone[1:] & gone[:-1] & was_held[:-1]).sum(0)
            sums["local_size"] += sizes
            sums["local_extinct"] += gone
