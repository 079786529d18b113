"""What the plain forecaster's actions do to animals and rates.

Animals are an array of counts: trajectories by places by sexes (F, M) by ages. A model without
sexes or ages has only one of each. The ages of a life table begin at 0, and the others at 1.
"""

import numpy as np
from scipy.special import expit, logit

RATES = ("survival", "mortality", "recruitment", "growth", "capacity", "immigration")


def total(animals):
    return animals.sum((1, 2, 3))


def by_place(values):
    """Shaped to multiply the animals."""
    return np.asarray(values)[..., None, None]


def by_trajectory(values):
    return np.asarray(values)[..., None, None, None]


def whom(action, places, animals, zone="zone"):
    """True for the places, sexes and ages that an action applies to."""
    sexes, ages = animals.shape[2:]
    sex = np.array([action.get("sex", one) == one for one in "FM"[:sexes]])
    age = np.arange(ages) + places.youngest
    age = (action.get("min_age", 0) <= age) & (age <= action.get("max_age", ages))
    return by_place(places.inside(action.get(zone))) & sex[:, None] & age


def amount(action, available, rng):
    if "number" in action:
        return np.full(len(available), action["number"])
    if "mean" in action:
        return rng.poisson(action["mean"], len(available))
    return rng.binomial(total(available), action["rate"])


def pick(available, wanted, rng):
    """So many of the animals at random, or all that there are."""
    groups = available.reshape(len(available), -1)
    picked, others = np.zeros_like(groups), groups.sum(1)
    wanted = np.clip(wanted, 0, others)
    for group in np.flatnonzero(groups.any(0)):
        others = others - groups[:, group]
        picked[:, group] = rng.hypergeometric(groups[:, group], others, wanted)
        wanted = wanted - picked[:, group]
    return picked.reshape(available.shape)


def scatter(animals, weights, rng):
    """Put each animal in a place drawn by these weights, whatever its place was."""
    chances = weights / weights.sum(-1, keepdims=True)
    return np.moveaxis(rng.multinomial(animals.sum(1), chances[..., None, None, :]), -1, 1)


def harvest(action, animals, count, protected, places, rng):
    """Returns the animals taken."""
    available = animals * (whom(action, places, animals) & ~by_place(protected))
    in_zone = total(animals * by_place(places.inside(action.get("zone"))))
    wanted = amount(action, available, rng)
    wanted = np.minimum(wanted, action.get("at_most", wanted))
    wanted = np.minimum(wanted, in_zone - action.get("leave", 0))
    wanted = np.minimum(wanted, total(animals) - action.get("leave_total", 0))
    return pick(available, wanted * (count >= action.get("none_below", 0)), rng)


def translocation(action, unmoved, habitat, places, rng):
    """Returns the animals that leave, and those that arrive."""
    target = places.inside(action["to"])
    available = unmoved * whom(action, places, unmoved, "from")
    if "from" not in action:
        available = available * by_place(~target)
    leaving = pick(available, amount(action, available, rng), rng)
    alive = rng.binomial(leaving, action.get("survival", 1))
    return leaving, scatter(alive, places.area * target * habitat, rng)


def release(action, animals, count, sex_shares, habitat, places, rng):
    """Returns the number let go, and the animals that survive it."""
    number = amount(action, animals, rng) * (count < action.get("only_below", np.inf))
    if "sex" in action:
        sex_shares = [action["sex"] == "F", action["sex"] == "M"]
    alive = np.zeros_like(animals)
    survivors = rng.binomial(number, action.get("survival", 1))
    age = action.get("age", places.age_at_release(action) or animals.shape[3])
    alive[:, 0, :, age - places.youngest] = rng.multinomial(survivors, sex_shares)
    return number, scatter(alive, places.area * places.inside(action.get("zone")) * habitat, rng)


class Changes:
    """One period's scales, catastrophes and variation, for one species."""

    def __init__(self, due, animals, places, rng):
        self.unchanged = by_trajectory(np.ones(len(animals)))
        self.multipliers, self.shifts, self.variances = {}, {}, {}
        for one in due("scale") + due("catastrophe"):
            happens = by_trajectory(rng.random(len(animals)) < one.get("chance", 1))
            hit = happens & whom(one, places, animals)
            for rate in RATES:
                if rate in one:
                    self.multipliers[rate] = self.times(rate) * np.where(hit, one[rate], 1)
        for one in due("variation"):
            draw = by_trajectory(rng.normal(size=len(animals)))
            for rate in ("survival", "recruitment", "growth"):
                if rate in one:
                    deviation = one[rate] * whom(one, places, animals)
                    self.shifts[rate] = self.shifts.get(rate, 0) + deviation * draw
                    self.variances[rate] = self.variances.get(rate, 0) + deviation**2

    def times(self, rate):
        return self.multipliers.get(rate, self.unchanged)

    def survival(self, survival):
        survival = expit(logit(survival) + self.shifts.get("survival", 0))
        survival = 1 - (1 - survival) * self.times("mortality")
        return np.clip(survival * self.times("survival"), 0, 1)

    def factor(self, rate, steps=1):
        """For recruitment or growth. Variation leaves the mean of its power `steps` as it was."""
        shift = self.shifts.get(rate, 0) - steps * self.variances.get(rate, 0) / 2
        return self.times(rate) * np.exp(shift)
