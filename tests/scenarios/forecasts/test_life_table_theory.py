"""Life tables against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from tests.scenarios.forecasts.studies import (
    ZONES,
    ahead,
    boxes,
    halves,
    life_table,
    outcome,
    project,
    series,
    square,
)

TABLE = {
    "survival": [0.5, 0.7, 0.85],
    "male_survival": [0.45, 0.6, 0.7],
    "oldest": 6,
    "breeding_ages": [2, 5],
    "breeding": [0.5, 0.9],
    "litter": {1: 0.3, 2: 0.5, 3: 0.2},
    "sex_ratio": 0.45,
}
MAP = {"habitat": boxes((0, 0, 1000, 1000)), "cell": 50, "crs": "local"}


def leslie(first_year=0.5, scale=1.0):
    """Of females aged 1 to 6, and then males."""
    young = scale * np.array([0, 0.5, 0.9, 0.9, 0.9, 0]) * 1.9
    matrix = np.diag([0.7, *[0.85] * 4, 0, 0.6, *[0.7] * 4], -1)
    matrix[0, :6], matrix[6, :6] = young * 0.55 * first_year, young * 0.45 * 0.45
    return matrix


def dominant(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, values.real.argmax()].real
    return values.real.max(), vector / vector.sum()


def test_check_gives_the_leslie_matrix_s_growth_structure_and_elasticities():
    said = demoscape.check(life_table(TABLE))
    (whole,), ages = said.tables["growth"].to_dict("records"), said.tables["life_table"]
    growth, stable = dominant(leslie())
    assert whole["growth"] == pytest.approx(growth)
    spans = [slice(row.first_age - 1, row.last_age) for row in ages[1:].itertuples()]
    assert list(ages["females"][1:]) == pytest.approx([stable[:6][span].sum() for span in spans])
    assert list(ages["males"][1:]) == pytest.approx([stable[6:][span].sum() for span in spans])
    mothers = stable[:6] * leslie()[0, :6]
    assert whole["generation_time"] == pytest.approx(mothers @ np.arange(1, 7) / mothers.sum())
    elasticities = dominant(leslie().T)[1][:, None] * stable * leslie()
    elasticities /= elasticities.sum()
    assert ages["survival_elasticity"][0] == pytest.approx(elasticities[0].sum())
    assert ages["survival_elasticity"][1] == pytest.approx(elasticities[1, 0])
    assert ages["survival_elasticity"].sum() == pytest.approx(1)
    by_age = [elasticities[0, :6][span].sum() for span in spans]
    assert list(ages["fecundity_elasticity"][1:]) == pytest.approx(by_age)
    assert f"{growth:.3f}" in repr(said) and f"{whole['generation_time']:.1f}" in repr(said)


def test_a_start_at_the_stable_structure_grows_at_the_matrix_s_rate():
    made = project(life_table(TABLE, 2000), 10, 200)
    expected = 2000 * dominant(leslie())[0] ** np.arange(11)
    assert series(made, "none") == pytest.approx(expected, rel=0.01)
    assert series(made, "none", "q025")[0] == series(made, "none", "q975")[0] == 2000


def test_a_start_by_age_and_sex_follows_the_matrix():
    state = np.array([0, 900, 0, 0, 0, 100, 0, 0, 500, 0, 0, 0])
    start = {"F": state[:6].tolist(), "M": state[6:].tolist()}
    made = project(life_table(TABLE, start), 6, 200, more={"scale": {"recruitment": 1.5}})
    for name, matrix in (("none", leslie()), ("more", leslie(scale=1.5))):
        expected = [(np.linalg.matrix_power(matrix, t) @ state).sum() for t in range(7)]
        assert series(made, name) == pytest.approx(expected, rel=0.01)


def test_a_simulated_study_has_the_stable_structure():
    animals = demoscape.simulate(life_table(TABLE, 20_000, periods=[1, 2, 3]), seed=1).animals
    last = animals[animals["period"] == "3"].value_counts(["sex", "age"], normalize=True)
    assert last.sort_index().to_numpy() == pytest.approx(dominant(leslie())[1], abs=0.007)
    assert "x" not in animals


def test_no_scenario_takes_an_animal_past_the_oldest_age():
    study = life_table({"survival": [0.5], "oldest": 3}, {"F": [0, 50]})
    made = project(study, 2, 5, safe={"scale": {"mortality": 0}})
    assert list(series(made, "safe")) == [50, 50, 0]
    assert not made.warnings


def test_stochastic_growth_is_tuljapurkar_s():
    varied = {"survival_sd": [0.15, 0.08], "breeding": 0.8, "breeding_sd": 0.1, "correlation": 0.6}
    table = TABLE | varied | {"male_survival": None}
    study = life_table(table, 3000, population={"capacity": 3000})
    ages = (said := demoscape.check(study).tables)["life_table"]
    of_survival = (ages["survival_elasticity"] / ages["survival"]).fillna(0)
    survival = of_survival @ np.where(ages["first_age"] == 0, 0.15, 0.08)
    breeding = ages["fecundity_elasticity"].sum() * 0.1 / 0.8
    variance = survival**2 + breeding**2 + 2 * 0.6 * survival * breeding
    deterministic = np.log(said["growth"]["growth"].item())
    found = outcome(project(study, 100, 300), "none")["stochastic_growth"]
    assert variance / 2 > 0.012
    assert found == pytest.approx(deterministic - variance / 2, abs=0.003)


def branching(mating, one_sex, years, most=14):
    """The exact chance of extinction of annual animals, as a Markov chain on litters."""
    count = np.arange(2 * most + 1)
    chances = np.eye(most + 1)[2]
    for _ in range(years):
        # Each of a litter's two young lives with chance 0.8, and is of either sex.
        alive = chances @ stats.binom.pmf(count, 2 * np.arange(most + 1)[:, None], 0.8)
        females, males = np.meshgrid(count, count, indexing="ij")
        joint = np.pad(alive, (0, 2 * most))[females + males]
        joint = joint * stats.binom.pmf(females, females + males, 0.5)
        mothers = {"none": females, "polygynous": females * (males > 0)}
        mothers = mothers.get(mating, np.minimum(females, males))
        chances = np.bincount(mothers.clip(max=most).ravel(), joint.ravel(), most + 1)
    return joint[(females * males if one_sex else females + males) == 0].sum()


@pytest.mark.parametrize("mating", ["none", "polygynous", "monogamous"])
@pytest.mark.parametrize("when", ["none-left", "one-sex"])
def test_extinction_is_that_of_a_two_sex_branching_process(mating, when):
    table = {"survival": [0.8], "oldest": 1, "litter": 2}
    study = life_table(table, {"F": [2], "M": [2]}, population={"mating": mating})
    found = outcome(project(study, 4, 3000, {"extinct_when": when}), "none")
    expected = branching(mating, when == "one-sex", 4)
    assert found["extinction"] == pytest.approx(expected, abs=3.5 * found["extinction_se"])


def test_two_patches_follow_their_matrix_model():
    parts = {
        "source": {"start": {"F": [0, 800], "M": [0, 800]}, "dispersal": {"sink": 0.3}},
        "sink": {"life_table": {"survival": [0.2, 0.7, 0.85]}, "dispersal": {"source": 0.1}},
    }
    between = {"dispersal_ages": [1, 2], "dispersal_survival": 0.6}
    study = life_table(TABLE, None, subpopulations=parts, metapopulation=between)
    rows = project(study, 8, 200).tables["subpopulation_periods"]
    young, zero = np.diag(np.tile([1, 1, 0, 0, 0, 0], 2)), np.zeros((12, 12))
    moves = np.eye(24) + np.kron([[-0.3, 0.1 * 0.6], [0.3 * 0.6, -0.1]], young)
    matrix = moves @ np.block([[leslie(), zero], [zero, leslie(first_year=0.2)]])
    state = 800 * np.isin(np.arange(24), [1, 7])
    expected = [(np.linalg.matrix_power(matrix, t) @ state).reshape(2, 12).sum(1) for t in range(9)]
    assert pytest.approx(np.array(expected), rel=0.015) == rows["mean"].to_numpy().reshape(2, 9).T


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_subpopulations_share_their_years_as_far_as_asked(correlation):
    parts = {name: {"start": {"F": [2000]}} for name in "ab"}
    table = {"survival": [0.5], "survival_sd": [0.1]}
    study = life_table(
        table, None, subpopulations=parts, metapopulation={"correlation": correlation}
    )
    end = outcome(project(study, 1, 2000), "none")
    sd = np.sqrt(2 * (1 + correlation) * 200**2 + 4000 * 0.24)
    assert (end["q975"] - end["q025"]) / 3.92 == pytest.approx(sd, rel=0.06)


def test_the_ceiling_is_drawn_and_scaled():
    study = life_table(start={"F": [5000]}, population={"capacity": {"ceiling": 1000, "sd": 100}})
    made = project(study, 1, 2000, half={"scale": {"capacity": 0.5}})
    for name, mean in (("none", 1000), ("half", 500)):
        end, sd = outcome(made, name), np.sqrt((mean / 10) ** 2 + mean * (1 - mean / 5000))
        assert end["mean"] == pytest.approx(mean, rel=0.01)
        assert (end["q975"] - end["q025"]) / 3.92 == pytest.approx(sd, rel=0.06)


def test_a_cumulative_change_to_the_ceiling_goes_on_until_it_stops():
    study = life_table({"litter": 4}, 1000, population={"capacity": 1000})
    shrinking = {"scale": {"capacity": 0.5, "cumulative": True, "start": 1, "stop": 2}}
    made = project(study, 4, 100, shrinking=shrinking)
    assert series(made, "shrinking") == pytest.approx([1000, 1000, 500, 250, 250], rel=0.02)
    assert "capacity cut by 50%, cumulatively, each year from year 1" in repr(made)


def test_habitat_and_its_quality_set_the_ceiling():
    landscape = MAP | {"layers": {"quality": halves(0.2, 1.0)}}
    capacity = {"density": 1000, "layer": "quality"}
    study = life_table(start={"F": [4000]}, landscape=landscape, population={"capacity": capacity})
    better = {"layers": {"quality": {"value": 2.0, "zone": "west"}}}
    made = ahead(study, 1, 200, lost={"habitat": {"lose": "east"}}, better=better)
    ends = [outcome(made, name)["mean"] for name in ("none", "lost", "better")]
    assert ends == pytest.approx([600, 100, 1500], rel=0.02)


def test_zones_scale_their_own_shares_of_the_ceiling():
    landscape = MAP | {"layers": {"quality": halves(0.2, 1.0)}}
    capacity = {"density": 1000, "layer": "quality"}
    study = life_table(start={"F": [4000]}, landscape=landscape, population={"capacity": capacity})
    both = {"scale": [{"capacity": 0, "zone": "west"}, {"capacity": 0.5, "zone": "east"}]}
    assert outcome(ahead(study, 1, 200, both=both), "both")["mean"] == pytest.approx(250, rel=0.02)


def test_a_population_that_is_yet_to_be_released_has_not_died_out():
    late = {"release": {"number": 4, "start": 2}}
    made = project(life_table(start=0), 5, 10, {"threshold": 10}, late=late)
    none, late = (outcome(made, name) for name in ("none", "late"))
    assert list(late[["ever_extinct", "below_threshold", "minimum"]]) == [0, 0, 4]
    assert list(none[["ever_extinct", "below_threshold", "minimum"]]) == [1, 1, 0]
    assert np.isnan(none["time_to_extinction"])


def test_a_forecast_s_own_ceiling_bounds_any_population():
    made = ahead(square({"recruitment": 1}), 4, 200, {"capacity": {"ceiling": 150}})
    assert series(made, "none")[1:] == pytest.approx([150] * 4, rel=0.02)


def test_breeding_falls_with_density():
    table = {
        "litter": 1,
        "breeding": 0.8,
        "breeding_at_capacity": 0.2,
        "steepness": 3,
        "allee": 250,
    }
    study = life_table(table, {"F": [500], "M": [500]}, population={"capacity": 2000})
    born = series(project(study, 1), "none")[1] - 1000
    assert born == pytest.approx(500 * (0.8 - 0.6 * 0.5**3) * 1000 / 1250, rel=0.01)


@pytest.mark.parametrize(("mating", "mothers"), [("polygynous", 3), ("monogamous", 2)])
def test_mates_are_found_only_within_the_radius(mating, mothers):
    places = {"F": [100, 120, 500, 601, 900], "M": [199, 410, *[750] * 30]}
    rows = [{"sex": sex, "age": 1, "x": x, "y": 500} for sex, own in places.items() for x in own]
    population = {"mating": mating, "mate_radius": 100}
    study = life_table({"litter": 1}, pd.DataFrame(rows), landscape=MAP, population=population)
    end = outcome(project(study, 1, 50), "none")
    assert end["q025"] == end["q975"] == len(rows) + mothers


def test_a_start_on_a_map_follows_density_within_each_subpopulation():
    regions = boxes((0, 0, 1000, 500), (0, 500, 1000, 1000), name=["south", "north"])
    study = life_table(
        start=None,
        landscape=MAP | {"layers": {"forest": halves(0, 1)}, "regions": regions},
        population={"density": "~ forest", "movement": {"kernel": "normal"}},
        subpopulations={"north": {"start": 4000}},
        values={"density[forest]": np.log(3), "movement.scale": 10},
    )
    animals = demoscape.simulate(study, seed=1).animals
    assert len(animals) == 4000 and (animals["y"] > 500).all()
    assert (animals["x"] > 500).mean() == pytest.approx(0.75, abs=0.025)
    rows = project(study, 1, 20).tables["subpopulations"].set_index("subpopulation")
    assert rows.loc["elsewhere", "mean"] == pytest.approx(4000 * 10 * 0.3989 / 500, rel=0.15)


def test_regions_of_any_study_are_reported_even_where_they_overlap():
    regions = pd.concat([ZONES[:2], boxes((250, 0, 750, 1000), name=["middle"])])
    cleared = {"harvest": {"rate": 1, "zone": "west", "stop": 2020}}
    cleared["release"] = {"number": 5, "zone": "west", "start": 2021, "stop": 2021}
    made = ahead(square(landscape={"regions": regions}), 2, cleared=cleared)
    rows = made.tables["subpopulations"].query("scenario == 'cleared'").set_index("subpopulation")
    assert rows["mean"].to_dict() == pytest.approx(
        {"east": 50, "middle": 27.5, "west": 5}, rel=0.04
    )
    west = rows.loc["west", ["extinction", "ever_extinct", "local_extinctions", "recolonisations"]]
    assert list(west) == [0, 1, 1, 1]


def test_the_decline_is_of_adults_over_three_generations():
    made = project(life_table(TABLE | {"survival": [0.25, 0.7, 0.85]}, 3000), 12, 200)
    end, generation = outcome(made, "none"), made.tables["growth"]["generation_time"].item()
    assert end["decline_periods"] == round(3 * generation) == 11
    assert end["decline"] == pytest.approx(1 - dominant(leslie(0.25))[0] ** 11, abs=0.005)
    assert [end[f"decline_{least}"] for least in (30, 50)] == [1, 1]
    assert "decline" not in outcome(project(life_table(TABLE), 5, 10), "none")
