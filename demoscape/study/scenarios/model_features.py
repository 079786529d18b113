"""What a model offers to its scenarios, in one form for individuals and for sites.

A *place* is a site, or a cell of the grid, in the order of the flattened image.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError
from demoscape.study.formulas.design import Design
from demoscape.study.formulas.parser import label_names
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.layers import Layer
from demoscape.study.inputs import Inputs
from demoscape.study.schema.life_tables import LifeTableSpec
from demoscape.study.schema.study import LifeSpec
from demoscape.study.setting import Setting
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.projection import is_metric
from demoscape.study.traits import TraitSet

_BUILT_IN = {"period", "trend", "site"}


@dataclass
class ModelFeatures:
    inputs: Inputs
    unit: str  # what to call a period
    species: list[str]  # one empty name if the study names none
    rates: list[set[str]]  # of each species: those that a scenario may scale
    redrawn: list[bool]  # of each species: whether a period is independent of the animals before
    layers: dict[str, Layer]  # those that affect a forecast; for sites, [period, site]
    habitat: Habitat | None
    traits: TraitSet | None = None
    harvested: list[bool] = field(default_factory=list)  # the last period has known removals
    regions: Any = None
    sites: list[str] = field(default_factory=list)
    points: NDArray[np.float64] | None = None  # of the sites
    crs: str | None = None
    gradients: dict[str, Layer] = field(default_factory=dict)  # along which a range may shift
    other_layers: dict[str, Layer] = field(default_factory=dict)  # which a rule in Python may read
    labels: set[str] = field(default_factory=set)  # used only in factor() or as a group
    counted: str = "animals"  # what a total is the number of

    @property
    def has_sexes(self) -> bool:
        return self.traits is not None and "sex" in self.traits.names

    @property
    def life_table(self) -> LifeTableSpec | None:
        return self.inputs.spec.population.life_table

    def decoded(self, name: str, values: NDArray) -> NDArray:
        """A layer's values, with the names of any categories in place of their codes."""
        levels = (self.layers | self.other_layers)[name].levels
        return np.array(levels, object)[values.astype(int)] if levels else values


def settles_by_density(spec: LifeSpec) -> bool:
    """Whether density places any animal of a forecast, or only those of the first period."""
    natal = spec.natal_dispersal.kernel if spec.natal_dispersal else "none"
    in_place = spec.recruitment is not None and spec.recruitment.source == "expected"
    in_place |= spec.life_table is not None
    moves = spec.movement is not None and spec.movement.kernel == "independent"
    young = natal == "independent" or (natal == "none" and not in_place)
    return spec.dynamics != "open" or bool(spec.immigration) or moves or young


def individuals_features(
    setting: Setting, designs: Mapping[str, Design], harvested: list[bool]
) -> ModelFeatures:
    past = {f"{one.prefix}density" for one in setting.species if not settles_by_density(one.spec)}
    used = {name for rate in designs.keys() - past for name in designs[rate].formula.names}
    rates = []
    for one in setting.species:
        kernels = one.spec.movement, one.spec.natal_dispersal
        used |= {kernel.gradient for kernel in kernels if kernel and kernel.gradient}
        own = {"survival", "mortality", "recruitment"} if one.spec.dynamics == "open" else set()
        rates.append(own | ({"immigration"} if one.spec.immigration else set()))
    habitat = setting.habitat if setting.has_habitat else None
    return ModelFeatures(
        setting.inputs,
        setting.time_unit,
        [one.name for one in setting.species],
        rates,
        [one.spec.dynamics == "independent" for one in setting.species],
        {name: layer for name, layer in setting.layers.items() if name in used},
        habitat,
        setting.traits,
        harvested,
        setting.inputs.polygons.get(("landscape", "regions")),
        crs=habitat.grid.crs if habitat else None,
        gradients={name: layer for name, layer in setting.layers.items() if not layer.levels},
        labels=label_names([design.formula for design in designs.values()]),
        other_layers={name: layer for name, layer in setting.layers.items() if name not in used},
    )


def _site_columns(setting: SiteSetting, *names: str) -> NDArray[np.float64] | None:
    """Columns that no formula may need, and that are therefore never at fault."""
    if setting.table is None or not all(map(setting.table.has, names)):
        return None
    trial = setting.table.without_reporting()
    try:
        values = np.column_stack([trial.numbers(name) for name in names])
    except InputError:
        return None
    if trial.faults.found:
        return None
    for name in names:  # so that a run folder keeps them, for later scenarios
        setting.table.used.setdefault(name, trial.used[name])
    return values


def _as_layer(values: NDArray) -> Layer:
    if values.dtype != object:
        return Layer(values.astype(float), None)
    codes, levels = pd.factorize(np.where(values == "", np.nan, values).ravel())
    return Layer(np.where(codes < 0, np.nan, codes).reshape(values.shape), list(levels))


def sites_features(
    setting: SiteSetting,
    rates: set[str],
    designs: list[tuple[Design, NDArray]],
    first: tuple[Design, NDArray] | None,
    along: str | None,
    counted: str,
) -> ModelFeatures:
    """`designs` are those of the steps, each with its row for [site, period].

    `first` is that of the first period, if it also affects a forecast.
    """
    layers = {}
    for design, rows in [*filter(None, [first]), *designs]:
        for name, variable in design.variables.items():
            if name not in _BUILT_IN:
                values = variable.source[variable.at][rows.T]
                if not first or design is not first[0]:
                    values = np.vstack([values, setting.last_values(name, values.dtype == object)])
                layers[name] = _as_layer(values)
    points, habitat, gradients = _site_columns(setting, "x", "y"), setting.habitat, {}
    if habitat and points is not None and ((cells := habitat.cells_at(*points.T)) >= 0).all():
        for name, layer in setting.layers.items():
            if not layer.levels:
                gradients[name] = Layer(layer.in_cells(habitat)[:, cells], None)
    if along and (column := _site_columns(setting, along)) is not None:
        gradients[along] = Layer(column.T, None)
    projection, count = setting.inputs.projection, len(setting.community)
    crs = projection.used if projection.used and is_metric(projection.used) else None
    return ModelFeatures(
        setting.inputs,
        setting.time_unit,
        setting.community.names or [""],
        [rates] * count,
        [setting.spec.abundance.dynamics == "expected"] * count,
        layers,
        habitat,
        sites=setting.sites,
        points=points,
        crs=habitat.grid.crs if habitat else crs.to_wkt() if crs else None,
        gradients=gradients,
        labels=label_names([design.formula for design, _ in designs]),
        counted=counted,
    )
