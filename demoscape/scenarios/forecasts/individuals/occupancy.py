"""Where individuals are counted: squares for the occupied area, and blocks for the maps."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from demoscape.scenarios.forecasts.base import Trajectories, mapped_periods
from demoscape.scenarios.forecasts.individuals.period_models import landscape_of
from demoscape.scenarios.forecasts.individuals.state import ForecastSetup
from demoscape.scenarios.forecasts.projection import ForecastMap
from demoscape.study.geo.habitat import Habitat
from demoscape.study.scenarios.request import ForecastRequest, Scenario

_SQUARES = 100  # in the habitat, by default


class Tiling:
    """Rectangles of whole cells, from the corner of the fitted grid."""

    def __init__(self, request: ForecastRequest, side: float) -> None:
        assert request.ground is not None
        grid, size = request.ground.habitat.grid, np.zeros(2)
        size[:] = grid.height, grid.width
        cells = np.maximum(np.round(side / size), 1).astype(int)
        first = np.array(request.ground.margins)[:, 0]
        row, column = (
            (np.arange(n) + -a % k) // k for n, a, k in zip(grid.shape, first, cells, strict=True)
        )
        self.size, self.shape = size * cells, (row[-1] + 1, column[-1] + 1)
        self.of = (row[:, None] * self.shape[1] + column).ravel()  # [place]
        self.count, self.cell_area = math.prod(self.shape), grid.cell_area

    def area(self, mask: NDArray[np.bool_]) -> NDArray:
        return np.bincount(self.of[mask], minlength=self.count) * self.cell_area


class MapExtent:
    def __init__(self, request: ForecastRequest, animals: float) -> None:
        """Maps are smoothed as the fit's are: over half the distance between that many."""
        assert request.ground is not None
        self.request, self.grid = request, request.ground.habitat.grid
        self.mask = request.fitted.copy()
        for scenario in request.scenarios:
            self.mask |= scenario.ever("restore", len(self.mask))
        area = request.ground.habitat.area * 1e6
        self.smoothing = math.sqrt(area / max(animals, 10)) / 2
        self.squares = Tiling(request, request.options.occupancy_cell or math.sqrt(area / _SQUARES))
        self.blocks = Tiling(request, self.smoothing / 3)

    @property
    def occupancy(self) -> str:
        if self.request.features.inputs.spec.is_well_mixed:
            return ""
        height, width = self.squares.size
        sides = f"{width:,.0f} m" if width == height else f"{width:,.0f} by {height:,.0f} m"
        return f"km² of habitat in the squares of {sides} that hold an animal"

    def set_maps(self, setup: ForecastSetup) -> None:
        habitat = Habitat(self.grid, self.mask.reshape(self.grid.shape))
        cells, along = int(self.mask.sum()), self.request.along
        setup.extent = landscape_of(habitat, np.zeros(cells, np.int64))
        setup.square, setup.block = self.squares.of[self.mask], self.blocks.of[self.mask]
        if self.request.features.inputs.spec.is_well_mixed:
            setup.square = np.zeros(0)
        setup.gradient = along[1][self.mask] if along else np.zeros(0)
        setup.holder = np.zeros(self.squares.count)
        setup.map_of = np.full(self.request.options.horizon + 1, -1)
        mapped = mapped_periods(self.request.options.horizon)
        setup.map_of[mapped] = np.arange(len(mapped))

    def habitat(self, scenario: Scenario, ahead: int) -> NDArray[np.bool_]:
        """At that period's count."""
        return scenario.habitat(self.request.fitted, ahead - 1) if ahead else self.request.fitted

    def _density(self, counts: NDArray, mask: NDArray[np.bool_]) -> NDArray[np.float64]:
        def blur(values: NDArray) -> NDArray:
            image, widths = values.reshape(self.blocks.shape), self.smoothing / self.blocks.size
            return gaussian_filter(image, widths, mode="constant", truncate=3).ravel()

        # Animals over area, both smoothed, so that an even spread stays even up to the edge.
        area = self.blocks.area(mask)
        density = blur(counts) / np.maximum(blur(area), 1e-300)
        density *= counts.sum() / max(density @ area, 1e-300)
        return density[self.blocks.of] * mask

    def maps(self, scenario: Scenario, outcomes: Trajectories) -> list[ForecastMap]:
        request, found = self.request, []
        mapped = mapped_periods(request.options.horizon)
        masks = [self.habitat(scenario, ahead) for ahead in mapped]
        for n, species in enumerate(request.features.species):
            bands = {}
            for at, (ahead, mask) in enumerate(zip(mapped, masks, strict=True)):
                counts = outcomes.places[at, n] / len(outcomes.sizes)
                image = np.where(self.mask, self._density(counts, mask), np.nan)
                bands[request.calendar.label(ahead)] = image.reshape(self.grid.shape).astype("f4")
            found.append(ForecastMap(scenario.name, species, "density", self.grid, bands))
        return found
