"""Reads scenarios, and notes every fault in them before anything runs."""

import copy
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal, suggestion
from demoscape.study.fitted_values import take_from_fits
from demoscape.study.geo.habitat import Habitat
from demoscape.study.inputs import Inputs, read_toml
from demoscape.study.scenarios.actions import (
    HABITAT_WAYS,
    check_action,
    groups_of,
    species_number,
    species_of_action,
)
from demoscape.study.scenarios.calendar import Calendar
from demoscape.study.scenarios.continuation import Continuation, continuation_of
from demoscape.study.scenarios.demography import breeding_of, check_demography, with_ceilings
from demoscape.study.scenarios.layers import LayerChange, LayerReader
from demoscape.study.scenarios.model_features import ModelFeatures
from demoscape.study.scenarios.request import Action, ForecastRequest, Limit, Scenario
from demoscape.study.scenarios.zones import (
    ExtendedGrid,
    Shapes,
    Zones,
    cells_of,
    extended_grid,
    read_zones,
)
from demoscape.study.schema.scenarios import ACTIONS, EVERY_LAYER, ScenarioSpec, ScenariosSpec
from demoscape.study.schema.validation import validated
from demoscape.study.subpopulations import ELSEWHERE

Key = tuple[str, ...]
Source = Path | Mapping[str, Any]
_MOST_COUNTS = 100_000_000  # scenarios, trajectories, periods and species, multiplied
_FEWEST_AT_THE_LIMIT = 5  # trajectories
_NOT_OF_SCENARIOS = {
    "life_table": 'Forecast that file by itself, and take values from a run as "fit(RUN, N)".',
    "capacity": "Move it under [forecast].",
    "inbreeding": "Move it under [forecast].",
}


def apart(inputs: Inputs) -> Inputs:
    """For reading files that are no part of the data. Faults still go to the same list."""
    own = copy.copy(inputs)
    own.tables, own.polygons, own.notes, own.frames = {}, {}, [], dict(inputs.frames)
    return own


def open_scenarios(study: Inputs, source: Source) -> tuple[ScenariosSpec, Inputs]:
    """The keys of a file or dict of scenarios, and the means to read the files that it names."""
    inputs = apart(study)
    inputs.hashes, inputs.frames = {}, {}
    if isinstance(source, Path):
        inputs.name, inputs.folder, raw = str(source), source.parent, read_toml(source)[0]
    else:
        inputs.name, inputs.folder, raw = "scenarios", Path(), inputs._plain(source, ())
    population = raw["population"] if isinstance(raw.get("population"), dict) else {}
    for key in sorted(population.keys() & _NOT_OF_SCENARIOS.keys()):
        cause = "a file of scenarios cannot change the population"
        inputs.faults.add(inputs.where("population", key), cause, _NOT_OF_SCENARIOS[key])
    # A whole study file will do.
    if raw.keys() & {"landscape", "sites", "abundance"} or population.keys() & _NOT_OF_SCENARIOS:
        raw = {key: raw[key] for key in raw.keys() & ScenariosSpec.model_fields.keys()}
    spec, inputs.lost = validated(raw, ScenariosSpec, inputs.name, inputs.faults)
    inputs.fitted, inputs.fit_streams = {}, dict(study.fit_streams)
    return take_from_fits(inputs, spec), inputs


def _listed(specs: list[Any], *key: str) -> Iterator[tuple[Any, Key]]:
    for at, spec in enumerate(specs):
        yield spec, (*key, str(at)) if len(specs) > 1 else key


class _Reader:
    def __init__(
        self, features: ModelFeatures, given: ScenariosSpec, inputs: Inputs, own: bool
    ) -> None:
        study = features.inputs
        self.features, self.faults, self.calendar = features, study.faults, Calendar.of(study.spec)
        self.newer, self.older = inputs, inputs if own else apart(study)
        self.changed = given.forecast.model_fields_set
        changes = {key: getattr(given.forecast, key) for key in self.changed}
        self.options = study.spec.forecast.model_copy(update=changes)
        self.features = features = with_ceilings(features, self.options)
        self.written = given.scenarios or study.spec.scenarios
        self.inputs = self.newer if given.scenarios else self.older
        if not own and "baseline" not in self.changed and self.options.baseline not in self.written:
            self.options.baseline = None  # it was one of the scenarios that these replace
        self.zones = Zones(self.inputs, features, self._named_zones(own))
        self.ground: ExtendedGrid | None = None
        self.unplaced: set[str] = set()  # restored zones whose fault is on the list
        self.fitted = self.ever = np.ones(len(features.sites), bool)

    def where(self, option: str) -> str:
        return (self.newer if option in self.changed else self.older).where("forecast", option)

    def _named_zones(self, own: bool) -> Shapes | None:
        if self.newer.lacks("forecast", "zones"):
            return None
        if not own and "zones" not in self.changed:
            earlier = self.features.inputs.request.zones
            # A file that the study gave as a zone may have a namesake beside these scenarios.
            return {
                name: shape
                for name, shape in earlier.items()
                if self.inputs is self.older
                or not (name in self.inputs.frames or os.path.isfile(self.inputs.folder / name))
            }
        with self.faults.gathering():
            spec = self.options.zones
            return read_zones(self.newer, spec, self.features) if spec else {}
        return None

    def extend_grid(self, habitat: Habitat) -> None:
        restored = [
            (name, key)
            for scenario, written in self.written.items()
            for spec, key in _listed(written.habitat, "scenarios", scenario, "habitat")
            for name in spec.restore or ()
        ]
        self.ground = extended_grid(habitat, [])
        shapes: list[tuple[Any, str]] = []
        for name, key in restored:
            with self.faults.gathering():
                shape = self.zones.shape(name, *key, "restore"), self.inputs.where(*key, "restore")
                self.ground = extended_grid(habitat, [*shapes, shape])
                shapes.append(shape)
                continue
            self.unplaced.add(name)
        self.fitted = self.ever = self.ground.habitat.mask.ravel()
        for shape, _ in shapes:
            self.ever = self.ever | cells_of(shape, self.ground.habitat.grid)

    def _places(self, names: list[str] | None, *key: str) -> NDArray[np.bool_] | None:
        if names is None:
            return None
        if self.unplaced & set(names):
            raise InputError()
        if self.ground is None:
            return np.any([self.zones.sites_in(name, *key) for name in names], 0)
        grid = self.ground.habitat.grid
        mask = np.ones(grid.shape, bool) if key[-1] == "restore" else self.ever.reshape(grid.shape)
        cells = [self.zones.cells_in(name, Habitat(grid, mask), *key) for name in names]
        return np.asarray(np.any(cells, 0))

    def _action(self, kind: str, spec: Any, key: Key) -> Action:
        features, where = self.features, self.inputs.where(*key)
        species = species_of_action(kind, spec, features, where)
        check_action(kind, spec, species, features, where)
        groups = groups_of(kind, spec, features, where)
        # If the study lists removals in its last period, that period's harvest is already taken.
        taken = kind == "harvest" and bool(features.harvested) and features.harvested[species[0]]
        timing, target = self.calendar.timing(spec, where, int(taken)), None
        if kind == "habitat":
            kind = next(way for way in HABITAT_WAYS if getattr(spec, way))
            zone = self._places(getattr(spec, kind), *key, kind)
        elif kind == "release":
            zone, target = None, self._places(spec.zone, *key, "zone")
        elif kind == "translocation":
            zone, target = self._places(spec.zone, *key, "from"), self._places(spec.to, *key, "to")
            if zone is None and target is not None:
                zone = ~target  # from anywhere else
        else:
            zone = self._places(spec.zone, *key, "zone")
        if timing.start >= self.options.horizon:
            self.inputs.notes.append(
                f"In scenario {key[1]}, the {key[2]} starts too late to act within this forecast."
            )
        action = Action(kind, spec, where, timing, species, zone, target, groups, key)
        for rate, factor in action.rates.items() if kind == "catastrophe" else ():
            if factor < 1 if rate in ("mortality", "extinction") else factor > 1:
                example = "One that kills half has survival = 0.5."
                if self.features.counted == "occupied sites":
                    example = "One that empties twice as many sites has extinction = 2."
                self.inputs.notes.append(
                    f"In scenario {key[1]}, the catastrophe helps the animals: it multiplies "
                    f"{rate} by {factor:g}. {example}"
                )
        return action

    def _own_actions(self, name: str, kinds: tuple[str, ...]) -> list[Action]:
        actions = []
        for kind in kinds:
            listed = _listed(getattr(self.written[name], kind), "scenarios", name, kind)
            for spec, key in listed if not self.inputs.lacks("scenarios", name, kind) else ():
                with self.faults.gathering():
                    actions.append(self._action(kind, spec, key))
        return actions

    def _own_changes(self, name: str) -> list[LayerChange]:
        habitat = self.ground.habitat if self.ground else self.features.habitat
        reader_of = partial(
            LayerReader, self.inputs, self.features, self.calendar, self.options.horizon, habitat
        )
        changes = []
        for layer, specs in self.written[name].layers.items():
            owner = "scenarios", name, "layers", layer
            for spec, key in _listed(specs, *owner) if not self.inputs.lacks(*owner) else ():
                with self.faults.gathering():
                    zone = self._places(spec.zone, *key, "zone")
                    changes.append(reader_of(layer, spec, key, zone).read())
                    self._note_unfelt(changes[-1], name)
        return changes

    def _note_unfelt(self, change: LayerChange, scenario: str) -> None:
        # Individuals settle by the layers of the horizon itself; sites never use them.
        last, timing = self.options.horizon - bool(self.features.sites), change.timing
        is_trend, said = change.spec.trend is not None, f"In scenario {scenario}, the"
        if timing.start + is_trend > last:
            self.inputs.notes.append(
                f"{said} change to {change.name} starts too late to act within this forecast."
            )
        elif is_trend and timing.stop == timing.start:
            self.inputs.notes.append(
                f"{said} trend in {change.name} stops in the period in which it starts, and so "
                "changes nothing. For a single step, use add."
            )

    def _lineage(self, name: str) -> list[str]:
        line = [name]
        while (parent := self.written[line[0]].based_on) is not None:
            where = self.inputs.where("scenarios", line[0], "based_on")
            if parent not in self.written:
                others = [other for other in self.written if other != line[0]]
                raise refusal(where, f"there is no scenario '{parent}'", suggestion(parent, others))
            if parent in line:
                raise refusal(where, "it leads back to itself", "Remove it.")
            line.insert(0, parent)
        return line

    def _limit(self, line: list[str], actions: list[Action]) -> Limit | None:
        specs = [limit for name in line if (limit := self.written[name].limit)]
        sought = [action for action in actions if action.is_sought]
        where = self.inputs.where("scenarios", line[-1], "limit")
        if len(sought) > 1:
            cause = "a scenario can look for only one amount"
            raise refusal(sought[1].where, cause, "Give a number here.")
        if sought and not specs:
            cause = "it does not say what risk is acceptable"
            raise refusal(sought[0].where, cause, "Add limit = { risk = 0.05 } to the scenario.")
        if not specs:
            return None
        if not sought:
            remedy = 'Write "largest" for the amount of a harvest, or "smallest" for a release.'
            raise refusal(where, "there is no amount to find", remedy)
        spec, action = specs[-1], sought[0]
        if spec.risk * self.options.trajectories < _FEWEST_AT_THE_LIMIT:
            cause = f"{self.options.trajectories:,} trajectories cannot measure so small a risk"
            least = np.ceil(_FEWEST_AT_THE_LIMIT / spec.risk)
            raise refusal(where, cause, f"Raise trajectories to {least:,.0f} or more.")
        if name := spec.species:
            return Limit(spec.risk, spec.below, species_number(name, self.features, where))
        others = [n for n in range(len(self.features.species)) if n not in action.species]
        meant = others if action.kind == "removal" else action.species
        if len(meant) > 1:
            remedy = f'Add species = "{self.features.species[meant[0]]}".'
            raise refusal(where, "it must say whose risk it limits", remedy)
        return Limit(spec.risk, spec.below, meant[0])

    def _has_lost_keys(self) -> bool:
        """Whether an action was left out for a fault that was noted earlier."""
        return self.inputs.lacks("scenarios") or bool(self.unplaced) or not self.zones.sound

    def scenarios(self) -> list[Scenario]:
        before = len(self.faults.found)
        actions = {name: self._own_actions(name, ACTIONS) for name in self.written}
        changes = {name: self._own_changes(name) for name in self.written}
        sound, found = len(self.faults.found) == before and not self._has_lost_keys(), []
        for name in self.written:
            with self.faults.gathering():
                line = self._lineage(name)
                own = [action for one in line for action in actions[one]]
                layers = [change for one in line for change in changes[one]]
                found.append(Scenario(name, own, layers, self._limit(line, own) if sound else None))
        return found if sound else []

    def check_range(self, scenario: Scenario, request: ForecastRequest) -> None:
        """What only shows when the actions are put together, period by period."""
        where, label = self.inputs.where("scenarios", scenario.name), self.calendar.label
        # A zone may be habitat only in another scenario, which restores it.
        varies = scenario.alters_habitat or (self.ever != self.fitted).any()
        for ahead in range(self.options.horizon if varies else 0):
            mask = scenario.habitat(self.fitted, ahead)
            if not mask.any():
                raise refusal(where, f"no habitat is left in {label(ahead)}", "Keep some.")
            for action in scenario.actions:
                placing = action.target is not None and action.timing.acts(ahead)
                if placing and not (mask & action.target).any():  # type: ignore[operator]
                    cause = f"in {label(ahead)} there is no habitat where the animals are put"
                    raise refusal(action.where, cause, "Change its zone, or its start or stop.")
            added = mask & ~self.fitted
            for name in request.layers if added.any() else ():
                both = [request.layer(scenario, name, at)[:, added] for at in (ahead, ahead + 1)]
                if gaps := int(np.isnan(np.vstack(both)).any(0).sum()):
                    cause = f"the layer {name} has no value in {gaps:,} of the restored cells"
                    remedy = f"Add layers.{name} = {{ value = ..., zone = ... }} to the scenario."
                    raise refusal(where, f"{cause} in {label(ahead)}", remedy)
        self._note_idle(scenario)

    def _note_idle(self, scenario: Scenario) -> None:
        lost = ~self.fitted | scenario.ever("lose", len(self.fitted))
        for action in scenario.of_kind("restore"):
            if not (lost & action.zone).any():
                remedy = "To improve habitat, give a layer a new value there, or scale a rate."
                raise refusal(action.where, "all that it would restore is habitat already", remedy)
        if scenario.of_kind("protect") and not scenario.of_kind("harvest", "lose"):
            self.inputs.notes.append(
                f"Scenario {scenario.name} protects a zone, but has no harvest or loss of habitat "
                "to protect it from."
            )

    def along(self) -> tuple[str, NDArray] | None:
        features, name = self.features, self.options.along
        found = {
            name: (self.ground.widened(layer.images) if self.ground else layer.images)[-1]
            for name, layer in features.gradients.items()
            if name == self.options.along or self.options.along is None
        }
        if name is None:
            varied = (one for one in found.items() if np.ptp(one[1][self.fitted]) > 0)
            return next(varied, None)
        if name in ("x", "y") and (self.ground or features.points is not None):
            grid = self.ground.habitat.grid if self.ground else None
            points: Any = features.points
            points = grid.on_ground(grid.centres(np.ones(grid.shape, bool))) if grid else points
            return name, points[:, "xy".index(name)]
        if name in found:
            return name, found[name]
        unread = features.inputs.spec.landscape.layers.keys() - features.layers.keys()
        if name in unread and self.faults.found:
            raise InputError()
        choices = [*features.gradients, *"xy" * bool(self.ground or features.points is not None)]
        cause = f"there is no numeric layer '{name}'"
        raise refusal(self.where("along"), cause, suggestion(name, choices))

    def thresholds(self) -> list[int | None]:
        given, count = self.options.threshold, len(self.features.species)
        if not isinstance(given, dict):
            return [given] * count
        where = self.where("threshold")
        found = {species_number(name, self.features, where): n for name, n in given.items()}
        return [found.get(species) for species in range(count)]

    def continuations(self) -> dict[str, Continuation]:
        features, asked, found = self.features, self.options.future_layers, {}
        for name, layer in (features.layers | features.other_layers).items():
            if len(layer.images) == 1:
                continue
            images = self.ground.widened(layer.images) if self.ground else layer.images
            is_category = bool(layer.levels) or name in features.labels
            way = asked.get(name, asked.get(EVERY_LAYER))
            if is_category and way == "extrapolate":
                cause = f"{name} holds categories, which cannot be extrapolated"
                self.faults.add(self.where("future_layers"), cause, 'Give "hold" or "resample".')
            if own := continuation_of(name, images, is_category, features.inputs.spec, way):
                found[name] = own
        for name in sorted(asked.keys() - {EVERY_LAYER, *found}) if not self.faults.found else ():
            cause = f"'{name}' is no layer or covariate that changed during the study"
            self.faults.add(self.where("future_layers"), cause, suggestion(name, found))
        if EVERY_LAYER in asked and not found:
            self.inputs.notes.append(
                "future_layers is not used: no layer changed during the study."
            )
        return found

    def regions(self) -> dict[str, NDArray[np.bool_]]:
        if self.ground is None:
            return {}
        grid, study = self.ground.habitat.grid, self.features.inputs.spec
        found = {name: cells_of(shape, grid) for name, shape in sorted(self.zones.regions.items())}
        if study.subpopulations:
            named = {name: found[name] for name in study.subpopulations if name in found}
            rest = self.ever & ~np.any([np.zeros_like(self.ever), *named.values()], 0)
            return named | ({ELSEWHERE: rest} if rest.any() else {})
        counts = len(found) * self.options.trajectories * len(self.features.species)
        if counts * len(self.written) > _MOST_COUNTS / 10:
            self.inputs.notes.append("There are too many regions and trajectories to report each.")
            return {}
        return found

    def check_options(self) -> None:
        options, species = self.options, len(self.features.species)
        check_demography(self.features, options, self.where)
        if options.baseline not in (None, *self.written) and not self.inputs.lacks("scenarios"):
            cause = f"there is no scenario '{options.baseline}'"
            remedy = suggestion(str(options.baseline), self.written)
            self.faults.add(self.where("baseline"), cause, remedy)
        if options.focus is not None:
            with self.faults.gathering():
                species_number(options.focus, self.features, self.where("focus"))
        if options.occupancy_cell and self.features.sites:
            cause = "for counts at sites, occupancy is of the sites"
            self.faults.add(self.where("occupancy_cell"), cause, "Remove it.")
        counts = max(len(self.written), 1) * options.trajectories * options.horizon * species
        if counts > _MOST_COUNTS:
            cause = f"scenarios, trajectories, periods and species make {counts:,} abundances"
            cause += f", over {_MOST_COUNTS:,}"
            self.faults.add(self.where("trajectories"), cause, "Use fewer.")


def read_request(
    features: ModelFeatures, given: tuple[ScenariosSpec, Inputs] | None = None
) -> ForecastRequest:
    """The study's own scenarios, or those `given` in their place.

    With none at all, there is one in which nothing is done. Faults go to the study's list, and the
    request is not to be used if there are any.
    """
    spec, inputs = given or (features.inputs.spec, apart(features.inputs))
    reader, faults = _Reader(features, spec, inputs, own=given is None), features.inputs.faults
    features = reader.features
    reader.check_options()
    reader.written = reader.written or {"baseline": ScenarioSpec()}
    layers = {name: layer.images for name, layer in features.layers.items()}
    along, thresholds, scenarios = None, [], []
    continuations: dict[str, Continuation] = {}
    if features.habitat and not features.sites:
        reader.extend_grid(features.habitat)
        assert reader.ground is not None
        layers = {name: reader.ground.widened(images) for name, images in layers.items()}
    if features.habitat or features.sites:  # if not, that is the fault to mend first
        scenarios = reader.scenarios()
        continuations = reader.continuations()
        with faults.gathering():
            along = reader.along()
    with faults.gathering():
        thresholds = reader.thresholds()
    request = ForecastRequest(
        reader.options,
        reader.written,
        scenarios,
        features,
        reader.calendar,
        reader.ground,
        reader.zones.named,
        reader.fitted,
        layers,
        continuations,
        along,
        thresholds,
        breeding_of(features, reader.options, reader.where),
        reader.regions(),
        (reader.newer if "sweep" in reader.changed else reader.older).name,
        [],
    )
    for scenario in scenarios:
        with faults.gathering():
            reader.check_range(scenario, request)
    return replace(request, notes=list(dict.fromkeys(reader.inputs.notes)))
