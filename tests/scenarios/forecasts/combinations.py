"""Seeded combinations of a model and scenarios, that the manual says can be forecast."""

import numpy as np

from tests.scenarios.forecasts.plain_forecaster import forecast
from tests.scenarios.forecasts.plain_places import Places, actions_of
from tests.scenarios.forecasts.random_actions import Actions
from tests.scenarios.forecasts.random_models import (
    DYNAMICS,
    LAST,
    SPECIES,
    ZONES,
    Dice,
    species_of,
    study_of_individuals,
    study_of_sites,
)

AMOUNTS = ("number", "mean", "rate")


def makes_sense(study, name):
    """False if animals would have nowhere to go, or if a restoration has nothing to restore."""
    places, actions = Places(study), actions_of(study, name)
    periods = range(LAST, LAST + study["forecast"]["horizon"] + 1)
    targets = [(one, one.get("zone")) for one in actions.get("release", [])]
    targets += [(one, one["to"]) for one in actions.get("translocation", [])] + [({}, None)]
    for action, zone in targets:
        for period in periods:
            room = places.habitat(actions, period) & places.inside(zone)
            if places.in_force(action, period) and not room.any():
                return False
    changes = actions.get("habitat", [])
    missing = ~places.first_habitat
    for one in changes:
        missing = missing | places.inside(one["lose"]) if "lose" in one else missing
    return all(
        (places.inside(one["restore"]) & missing).any() for one in changes if "restore" in one
    )


def combination(number):
    """A study with the scenarios `none`, `first` and `second`. Two in five are of sites."""
    dice = Dice(number)
    at_sites = number % 5 < 2
    study = study_of_sites(dice, DYNAMICS[number % 7]) if at_sites else study_of_individuals(dice)
    options = study["forecast"]
    options |= {"horizon": dice.choice([1, 3, 3, 4, 4]), "zones": ZONES}
    thresholds = {name: dice.randint(3, 14) for name in SPECIES}
    several = len(species_of(study)) > 1
    options["threshold"] = thresholds if several and dice.maybe(0.6) else thresholds["wren"]
    actions = Actions(dice, study)
    if "rain" in actions.layers_used and dice.maybe(0.6):
        way = dice.choice(["hold", "extrapolate", "resample"])
        options["future_layers"] = dice.choice([way, {"rain": way}])
    study["scenarios"] = scenarios = {"none": {}}
    for name in ("first", "second"):
        while name not in scenarios or not makes_sense(study, name):
            based = name == "second" and dice.maybe(0.4)
            scenarios[name] = (
                actions.scenario(3) | {"based_on": "first"} if based else actions.scenario(5)
            )
    return study


def with_question(study, number):
    """The study with an inverse question in place of `second`, or None if it can take none."""
    if study.get("abundance", {}).get("dynamics") == "expected":
        return None
    dice = Dice(f"question {number}")
    actions, kind = Actions(dice, study), dice.choice(["harvest", "harvest", "release"])
    # Without a low cap, very large releases would be tried.
    study = study | {"forecast": study["forecast"] | {"max_animals": 60}}
    scenarios = study["scenarios"] = {name: study["scenarios"][name] for name in ("none", "first")}
    while "asked" not in scenarios or not makes_sense(study, "asked"):
        action = getattr(actions, kind)() | actions.which()
        if dice.maybe(0.6):  # rules often make every amount safe, or none
            action = {key: action[key] for key in action if key in (*AMOUNTS, "species")}
        action[way_of(action)] = "largest" if kind == "harvest" else "smallest"
        scenarios["asked"] = {kind: action} | dice.some(0.3, based_on="first")

    # The limit lies near the risk with no such action, so that every kind of answer is met.
    threshold, species = study["forecast"]["threshold"], action.get("species")
    below = dice.choice(
        [1, *[threshold[species] if isinstance(threshold, dict) else threshold] * 3]
    )
    rng = np.random.default_rng(number)
    sizes = forecast(with_answer(study, 0), "asked", species, 200, rng)["abundance"]
    risk = (sizes[1:] < below).any(0).mean()
    risk += dice.choice([-0.1, 0.04, 0.04, 0.3] if kind == "harvest" else [-0.2, -0.1, 0.1])
    scenarios["asked"]["limit"] = {
        "risk": round(min(max(float(risk), 0.05), 0.9), 2),
        "below": below,
    }
    return study


def way_of(action):
    return next(way for way in AMOUNTS if way in action)


def with_answer(study, amount):
    """That amount in place of the question."""
    asked = {key: value for key, value in study["scenarios"]["asked"].items() if key != "limit"}
    kind = "harvest" if "harvest" in asked else "release"
    way = way_of(asked[kind])
    asked[kind] = asked[kind] | {way: int(amount) if way == "number" else amount}
    return study | {"scenarios": study["scenarios"] | {"asked": asked}}
