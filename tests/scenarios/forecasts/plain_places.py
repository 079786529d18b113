"""The places of the plain forecaster: zones, habitat and layers in each period.

A place is a site, a well-mixed subpopulation, or a strip of the map within which nothing varies.
"""

import numpy as np
import pandas as pd


def listed(one_or_many):
    return one_or_many if isinstance(one_or_many, list) else [one_or_many]


def actions_of(study, name):
    """Each kind's list of actions, with those of `based_on` first."""
    own = dict(study["scenarios"][name])
    actions = actions_of(study, own.pop("based_on")) if "based_on" in own else {}
    for layer, changes in own.pop("layers", {}).items():
        own["layers"] = own.get("layers", []) + [one | {"layer": layer} for one in listed(changes)]
    for kind, more in own.items():
        actions[kind] = actions.get(kind, []) + listed(more)
    return actions


class Places:
    def __init__(self, study):
        self.options = study["forecast"]
        self.periods = study["periods"]
        self.last = self.periods[-1]
        read = self.read_sites if "sites" in study else self.read_strips
        read = read if "sites" in study or "landscape" in study else self.read_subpopulations
        self.life_table = study.get("population", {}).get("life_table")
        self.youngest, self.names = int(not self.life_table), None
        self.fitted = read(study)  # for each layer, an array of periods by places

    def read_sites(self, study):
        table, by_period = study["sites"]["table"], study["sites"]["covariates"]
        self.x = table["x"].to_numpy()
        self.area = np.ones(len(table))
        self.first_habitat = np.full(len(table), True)
        return {
            "heat": np.tile(table["heat"], (len(self.periods), 1)),
            "rain": pd.pivot(by_period, index="period", columns="site", values="rain").to_numpy(),
        }

    def read_strips(self, study):
        strips = study["landscape"]["layers"]["heat"]["file"]
        self.x = strips.centroid.x.to_numpy()
        self.area = strips.area.to_numpy() / 1e6
        self.first_habitat = self.x < study["landscape"]["extent"][2]
        return {
            "heat": np.tile(strips["heat"], (len(self.periods), 1)),
            "rain": np.array([strips[f"rain{period:g}"] for period in self.periods]),
        }

    def read_subpopulations(self, study):
        self.names = list(study.get("subpopulations", [""]))
        self.x = self.area = np.ones(len(self.names))
        self.first_habitat = self.x > 0
        return {}

    def age_at_release(self, action):
        """The first breeding age, in a life table."""
        ages = (self.life_table or {}).get("breeding_ages", [None])
        own = (self.life_table or {}).get("male_breeding_ages", ages)
        return (own if action.get("sex") == "M" else ages)[0]

    def inside(self, zone):
        if zone is None:
            return np.full(len(self.x), True)
        if self.names:
            return np.isin(self.names, listed(zone))
        zones = self.options["zones"]
        boxes = [box for name, box in zones.itertuples(index=False) if name in listed(zone)]
        return np.any([(box.bounds[0] < self.x) & (self.x < box.bounds[2]) for box in boxes], 0)

    def in_force(self, action, period, start=None):
        start = action.get("start", start or self.last)
        due = (period - start) % action.get("every", 1) == 0
        return start <= period <= action.get("stop", period) and due

    def began(self, action, period):
        """An action that comes and goes begins anew each time."""
        return period if action.get("every", 1) > 1 else action.get("start", self.last)

    def protected(self, actions, period):
        where = np.full(len(self.x), False)
        for one in actions.get("habitat", []):
            if "protect" in one and self.in_force(one, period):
                where |= self.inside(one["protect"])
        return where

    def habitat(self, actions, period):
        habitat = self.first_habitat.copy()
        changes = [one for one in actions.get("habitat", []) if self.in_force(one, period)]
        for one in sorted(changes, key=lambda one: self.began(one, period)):
            if "lose" in one:
                since = range(self.began(one, period), period + 1)
                retained = np.all([self.protected(actions, then) for then in since], 0)
                habitat &= ~self.inside(one["lose"]) | retained
            if "restore" in one:
                habitat |= self.inside(one["restore"])
        return habitat

    def way_on(self, layer):
        chosen = self.options.get("future_layers", {})
        chosen = chosen if isinstance(chosen, str) else chosen.get(layer)
        values = self.fitted[layer][:, self.first_habitat]
        changes = np.diff(values, axis=0)
        if not changes.any():
            return "hold"
        one_way = (changes >= 0).all() or (changes <= 0).all()
        von_neumann = (changes**2).sum() / ((values - values.mean(0)) ** 2).sum()
        return chosen or ("hold" if one_way or von_neumann < 1 else "resample")

    def continued(self, layer, period, trajectories, rng):
        values, ahead = self.fitted[layer], period - self.last
        if ahead <= 0:
            return np.tile(values[self.periods.index(period)], (trajectories, 1))
        if self.way_on(layer) == "resample":
            return values[rng.integers(len(values) - 1, size=trajectories)]
        slope = 0
        if self.way_on(layer) == "extrapolate":
            slope = np.polyfit(self.periods, values, 1)[0]
        return np.tile(values[-1] + slope * ahead, (trajectories, 1))

    def layers(self, actions, period, trajectories, rng):
        """For each layer, an array of trajectories by places."""
        layers = {name: self.continued(name, period, trajectories, rng) for name in self.fitted}
        for one in sorted(actions.get("layers", []), key=lambda one: one.get("start", self.last)):
            values, zone = layers[one["layer"]], self.inside(one.get("zone"))
            if "trend" in one:
                elapsed = min(period, one.get("stop", period)) - one.get("start", self.last)
                values[:, zone] += one["trend"] * max(elapsed, 0)
            elif self.in_force(one, period):
                values[:, zone] = one["value"] if "value" in one else values[:, zone] + one["add"]
        return layers
