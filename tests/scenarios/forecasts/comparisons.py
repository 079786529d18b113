"""Tests of a forecast's tables against the plain forecaster's trajectories."""

import numpy as np
import pandas as pd
from scipy.stats import chi2, hypergeom, norm

from tests.scenarios.forecasts import plain_forecaster
from tests.scenarios.forecasts.random_models import species_of

PLAIN_TRAJECTORIES = 1500
# A rare event that the plain sample missed can still change a count by about this many animals.
LEAST_RANGE = 10


def mean_test(mean, trajectories, sample):
    """Bernstein's bound on the p-value, since counts are too skewed for the normal's far tails."""
    gap, weight = mean - sample.mean(), 1 / trajectories + 1 / len(sample)
    variance = sample.var() * weight
    largest = max(np.abs(sample - sample.mean()).max(), LEAST_RANGE) / trajectories
    exponent = gap**2 / (2 * variance + 2 * largest * abs(gap) / 3) if gap else 0
    z = gap / np.sqrt(variance) if variance else np.nan
    return {"theirs": mean, "plain": sample.mean(), "p": min(2 * np.exp(-exponent), 1), "z": z}


def share_test(share, trajectories, sample):
    """For Fisher's exact test."""
    counts = {"hits": round(share * trajectories), "plain_hits": sample.sum()}
    return {"theirs": share, "plain": sample.mean(), "tail": "both"} | counts


def quantile_tests(value, level, trajectories, sample):
    """At least that share is at or below a quantile, and at most that share is below it."""
    for tail, hit, slack in (
        ("above", sample <= np.ceil(value), -1),
        ("below", sample < np.floor(value), 1),
    ):
        test = share_test(level, trajectories, hit)
        yield test | {"hits": test["hits"] + slack, "tail": tail}


def at_risk(record, below):
    """The future periods; for a life table, from the first in which it is not `below`, if any."""
    first = np.maximum((~below).argmax(0) * record["is_life_table"], 1)
    return np.arange(len(below))[:, None] >= first


def tests_of(periods, outcome, record, threshold, trajectories):
    abundance = record["abundance"]
    few = abundance < threshold
    for ahead, row in enumerate(periods):
        now = abundance[ahead]
        yield ahead, "mean", mean_test(row["mean"], trajectories, now)
        for event in plain_forecaster.EVENTS:
            yield ahead, event, mean_test(row[event], trajectories, record[event][ahead])
        risks = {
            "extinction": record["extinct"][ahead],
            "ever_extinct": (record["extinct"] & at_risk(record, record["extinct"]))[
                : ahead + 1
            ].any(0),
            "below_threshold": (few & at_risk(record, few))[: ahead + 1].any(0),
        }
        for risk, sample in risks.items():
            yield ahead, risk, share_test(row[risk], trajectories, sample)
    for column, level in {"q025": 0.025, "q500": 0.5, "q975": 0.975}.items():
        for test in quantile_tests(outcome[column], level, trajectories, abundance[-1]):
            yield -1, column, test
    lowest = np.where(at_risk(record, record["extinct"]), abundance, np.inf).min(0)
    yield -1, "minimum", mean_test(outcome["minimum"], trajectories, lowest)
    for event in plain_forecaster.EVENTS:
        yield -1, event, mean_test(outcome[event], trajectories, record[event].sum(0))


def tests_of_regions(rows, record, trajectories):
    assert [row["subpopulation"] for row in rows] == list(record["regions"])
    for row, (sizes, gone) in zip(rows, record["regions"].values(), strict=True):
        losses = (gone[1:] & ~gone[:-1]).sum(0)
        settlings = (gone[:-1] & ~gone[1:]).sum(0)
        means = {"start": sizes[0], "mean": sizes[-1], "local_extinctions": losses}
        means["recolonisations"] = np.maximum(settlings - gone[0], 0)
        for column, sample in means.items():
            yield -1, f"{column} of a region", mean_test(row[column], trajectories, sample)
        for column, sample in {"extinction": gone[-1], "ever_extinct": losses > 0}.items():
            yield -1, f"{column} of a region", share_test(row[column], trajectories, sample)


def rows_of(table, scenario, species):
    rows = table.to_dict("records")
    return [row for row in rows if (row["scenario"], row.get("species")) == (scenario, species)]


def compare(study, tables, seed, scenarios=None):
    """A row for each comparison. `ahead` is -1 for those of the table of outcomes."""
    rng, options, rows = np.random.default_rng(seed), study["forecast"], []
    trajectories = options["trajectories"]
    for scenario in scenarios or study["scenarios"]:
        for species in species_of(study):
            record = plain_forecaster.forecast(study, scenario, species, PLAIN_TRAJECTORIES, rng)
            periods = rows_of(tables["periods"], scenario, species)
            (outcome,) = rows_of(tables["outcomes"], scenario, species)
            assert len(periods) == options["horizon"] + 1
            threshold = options["threshold"]
            threshold = threshold[species] if isinstance(threshold, dict) else threshold
            tests = [*tests_of(periods, outcome, record, threshold, trajectories)]
            if record["regions"]:
                regions = rows_of(tables["subpopulations"], scenario, species)
                tests += tests_of_regions(regions, record, trajectories)
            for ahead, column, test in tests:
                rows.append(
                    {"scenario": scenario, "species": species, "ahead": ahead, "column": column}
                    | test
                )
    table = pd.DataFrame(rows)
    shares = table[table["tail"].notna()]
    null = hypergeom(
        trajectories + PLAIN_TRAJECTORIES, shares["hits"] + shares["plain_hits"], trajectories
    )
    above = np.where(shares["tail"] == "below", 1, null.sf(shares["hits"] - 1))
    below = np.where(shares["tail"] == "above", 1, null.cdf(shares["hits"]))
    table.loc[shares.index, "p"] = np.minimum(2 * np.minimum(above, below), 1)
    return table.drop(columns=["hits", "plain_hits", "tail"])


def assert_no_drift(comparisons, scenario, fewest, false_alarm):
    """Of one mean from each combination, so that they are independent."""
    rows = comparisons[(comparisons["scenario"] == scenario) & (comparisons["column"] == "mean")]
    z = rows.groupby("combination")["z"].last().dropna()
    assert len(z) > fewest
    assert abs(z.sum()) / np.sqrt(len(z)) < norm.isf(false_alarm / 12)
    assert (z**2).sum() < chi2.isf(false_alarm / 6, len(z))
