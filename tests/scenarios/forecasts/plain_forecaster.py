"""A forecaster written from the manual, which shares no code with demoscape.

It takes the same dict as `demoscape.forecast`, for the studies that `combinations` makes. The
species of those do not interact, so it forecasts one at a time.
"""

import numpy as np

from tests.scenarios.forecasts import plain_actions as act
from tests.scenarios.forecasts.plain_individuals import IndividualForecaster
from tests.scenarios.forecasts.plain_life_table import LifeTableForecaster
from tests.scenarios.forecasts.plain_places import Places, actions_of
from tests.scenarios.forecasts.plain_sites import SiteForecaster

EVENTS = ("harvested", "released", "moved", "lost")


def forecast(study, scenario, species, trajectories, rng):
    """`abundance` and each of the events, as arrays of periods by trajectories."""
    places, actions = Places(study), actions_of(study, scenario)
    kind = SiteForecaster if "sites" in study else IndividualForecaster
    model = (LifeTableForecaster if places.life_table else kind)(study, species, places, rng)
    horizon = study["forecast"]["horizon"]
    record = {name: np.zeros((horizon + 1, trajectories), int) for name in ("abundance", *EVENTS)}
    # Removals that the study lists for its last period are that period's harvest.
    first_harvest = places.last + any(row["period"] == places.last for row in model.removals)

    animals = model.start(trajectories)
    counted = [animals]
    layers, changes = [places.layers(actions, places.last, trajectories, rng)], []
    for ahead in range(horizon):
        period = places.last + ahead

        def due(kind, period=period):
            start = first_harvest if kind == "harvest" else None
            own = [one for one in actions.get(kind, []) if one.get("species", species) == species]
            return [one for one in own if places.in_force(one, period, start)]

        record["abundance"][ahead] = count = act.total(animals)
        habitat, protected = places.habitat(actions, period), places.protected(actions, period)

        animals = animals - model.listed_removals(animals, period)
        for one in due("harvest"):
            animals = animals - act.harvest(one, animals, count, protected, places, rng)
        record["harvested"][ahead] = count - act.total(animals)

        arrived = 0
        for one in due("translocation"):
            leaving, arriving = act.translocation(one, animals, habitat, places, rng)
            animals, arrived = animals - leaving, arrived + arriving
            record["moved"][ahead] += act.total(leaving)
        animals = animals + arrived

        added = 0
        for one in due("release"):
            number, alive = act.release(one, animals, count, model.sex_shares, habitat, places, rng)
            animals, added = animals + alive, added + act.total(alive)
            record["released"][ahead] += number

        record["lost"][ahead] = act.total(animals * act.by_place(~habitat))
        animals = animals * act.by_place(habitat)

        changes.append(act.Changes(due, animals, places, rng))
        layers.append(places.layers(actions, period + 1, trajectories, rng))
        animals = model.step(animals, count, added, changes, layers, habitat)
        counted.append(animals)
    record["abundance"][horizon] = act.total(animals)
    by_sex = np.sum(counted, -1)  # periods by trajectories by places by sexes

    def is_extinct(counts):
        one_sex = study["forecast"].get("extinct_when") == "one-sex"
        return (counts.min(-1) if one_sex else counts.sum(-1)) == 0

    record["extinct"] = is_extinct(by_sex.sum(2))
    record["is_life_table"] = bool(places.life_table)
    regions = {
        name: by_sex[:, :, places.inside(name)].sum(2) for name in study.get("subpopulations", ())
    }
    record["regions"] = {name: (own.sum(-1), is_extinct(own)) for name, own in regions.items()}
    return record
