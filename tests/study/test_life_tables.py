"""Reading life tables and starting animals, and refusing those that cannot be."""

import pandas as pd
import pytest

import demoscape
from demoscape.study.inputs import overlaid
from tests.scenarios.forecasts.studies import ahead, at_sites, life_table, project, square
from tests.support import QUIET

SOUND = {"survival": [0.5, 0.8], "oldest": 10, "breeding_ages": [2, 9], "litter": 2}


MAP = square()["landscape"]


def fault(study):
    with pytest.raises(demoscape.InputError) as caught:
        demoscape.check(study)
    return str(caught.value)


@pytest.mark.parametrize(
    ("change", "key", "said"),
    [
        ({"litter": {1: 0.5, 2: 0.4}}, "litter", "sum to 0.9, not 1"),
        ({"litter": {1: 60, 2: 40}}, "litter", "like percentages"),
        ({"litter": {"one": 1}}, "litter", "'one' is not a size"),
        ({"litter": [0.5, 0.5]}, "litter", "name each size"),
        ({"survival_sd": [0.1, 0.45]}, "survival_sd", "at age 1. Give less than 0.4"),
        ({"male_survival": [0.99], "survival_sd": 0.2}, "survival_sd", "male_survival of 0.99"),
        ({"breeding_sd": 0.1}, "breeding_sd", "give breeding below 1"),
        ({"breeding_ages": [2, 11]}, "breeding_ages", "after the oldest age, 10"),
        ({"male_breeding_ages": 12}, "male_breeding_ages", "after the oldest age"),
        ({"breeding_ages": [5, 3]}, "breeding_ages", "Exchange them"),
        ({"survival": [50, 80]}, "survival", "for 50%, 0.5"),
        ({"survival_sd": 10}, "survival_sd", "for 10%, 0.1"),
        ({"breeding": 75}, "breeding", "for 75%, 0.75"),
        ({"survival": ["normal(60, 5)"]}, "survival", "as shares and not percentages"),
        ({"survival": ["uniform(0.5, 1.2)"]}, "survival", "should be 0 to 1"),
        ({"survival": ["betta(2, 2)"]}, "survival", "Did you mean 'beta'"),
        ({"survival": ["fit(run)"]}, "survival", "name a run and a quantity"),
        ({"survival": ["fit(nowhere, s)"]}, "survival", "not the folder of a finished fit"),
        ({"oldest": "fit(nowhere, s)"}, "oldest", "not the folder of a finished fit"),
        ({"survival": [0.5] * 11}, "survival", "no animal lives past the age of 10"),
        ({"breeding": [0.5] * 9}, "breeding", "than the 8 breeding ages"),
        ({"breeding_at_capacity": 0.5}, "breeding_at_capacity", "there is no capacity"),
        ({"breeding": 0.3, "breeding_at_capacity": 0.5}, "breeding_at_capacity", "above breeding"),
        ({"survival": ["beta(0.87, 0.04)"]}, "survival", '"beta(60.6, 9.06)"'),
        ({"survival": ["55%"]}, "survival", "a number such as 0.55"),
        ({"breeding": [0, 0, 0.5]}, "breeding", "and not at birth"),
        ({"breeding_ages": [2, 3, 4]}, "breeding_ages", "only the first age and the last"),
        ({"mortality": [0.5]}, "mortality", "1 less the mortality"),
        ({"steepness": 2}, "steepness", "Add breeding_at_capacity"),
    ],
)
def test_a_life_table_that_cannot_be_is_refused_once(change, key, said):
    message = fault(life_table(SOUND | change))
    assert message.startswith(f"study, key population.life_table.{key}:")
    assert said in message


def test_all_its_faults_come_at_once():
    message = fault(life_table({"survival": [62], "litter": {1: 0.5}, "oldest": None}, None))
    assert message.startswith("4 faults")


TWO = {"a": {"start": 5}, "b": {}}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"population": {"survival": "~ 1"}}, "Give it in the life table"),
        ({"population": {"movement": "normal"}}, "well mixed"),
        ({"population": {"start": {"F": [1] * 11}}}, "beyond the oldest"),
        ({"population": {"capacity": {"sd": 3}}}, "Give ceiling, in animals, or density"),
        ({"population": {"capacity": {"density": 3}}}, "there is no area"),
        ({"population": {"K": 100}}, "write capacity"),
        ({"population": {"start": {"F": 20}}}, "by age from 1"),
        ({"population": {"inbreeding": True}}, "lethal_equivalents = 6.29"),
        ({"landscape": MAP, "population": {"natal_dispersal": "normal"}}, "have no value"),
        ({"periods": [1, 3], "intervals": [2]}, "steps of one period"),
        ({"subpopulations": TWO}, "of each subpopulation or of them all"),
        ({"metapopulation": {"correlation": 0}}, "there are no subpopulations"),
        ({"scenarios": {"a": {"release": {"number": 1, "zone": "x"}}}}, "no subpopulation 'x'"),
        ({"scenarios": {"a": {"release": {"number": 1, "age": 11}}}}, "older than 10"),
        ({"scenarios": {"a": {"harvest": {"number": 1, "max_age": 0}}}}, "holds no newborn"),
        ({"scenarios": {"a": {"scale": {"capacity": 2}}}}, "has no capacity"),
        ({"forecast": {"sweep": {"survivl[0]": [0.1, 0.2]}}}, "Did you mean 'survival[0]'"),
        ({"forecast": {"sweep": {"survival[0]": [10, 20]}}}, "from 0 to 1"),
        ({"forecast": {"mate_radius": 100}}, "well mixed"),
        ({"priors": {"breeding": "beta(5, 5)"}}, "in the place of its number"),
        ({"population": {"inbreeding": 3, "life_table": {"sex_ratio": 0}}}, "no father is known"),
    ],
)
def test_keys_that_do_not_go_with_it_are_refused(changes, said):
    assert said in fault(overlaid(life_table(SOUND), changes))


@pytest.mark.parametrize(
    ("own", "said"),
    [
        ({"dispersal": {"c": 0.1}}, "'c' is not another subpopulation"),
        ({"life_table": {"oldest": 5}}, "all subpopulations share it"),
        ({"life_table": {"survival_sd": 0.45}}, "subpopulations.b.life_table.survival_sd"),
    ],
)
def test_a_subpopulation_that_cannot_be_is_refused(own, said):
    assert said in fault(life_table(SOUND, None, subpopulations=TWO | {"b": own}))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"population": {"capacity": 100}}, "of 1,000 animals, is far above the ceiling of 100"),
        ({"population": {"capacity": {"ceiling": 900, "sd": 800}}}, "in some years it is 0"),
        ({"population": {"life_table": {"survival": [0.5, 0.2]}}}, "and not mortality"),
        ({"landscape": MAP}, "gather in ever fewer cells"),
        ({"scenarios": {"a": {"catastrophe": {"chance": 0.1, "mortality": 0.5}}}}, "helps the"),
    ],
)
def test_a_likely_slip_is_a_warning_of_check_and_of_the_forecast(changes, said):
    study = overlaid(life_table(SOUND, forecast={"horizon": 1, "trajectories": 5}), changes)
    assert not demoscape.check(life_table(SOUND)).warnings
    for result in (demoscape.check(study), demoscape.forecast(study, seed=1, **QUIET)):
        assert said in " ".join(result.warnings)


def test_habitat_that_raises_a_ceiling_from_afar_is_a_warning():
    study = life_table(SOUND, 50, landscape=MAP, population={"capacity": {"density": 100}})
    made = ahead(study, 1, 5, more={"habitat": {"restore": "beyond"}})
    assert "even if no animal gets there" in " ".join(made.warnings)
    assert "The ceiling is 100 animals." in demoscape.check(study).data


def test_other_studies_refuse_what_they_cannot_have():
    assert "belongs to a life table" in fault(square(population={"start": 5}))
    assert "belongs to a life table" in fault(at_sites(subpopulations=TWO))
    assert "for studies of individuals" in fault(at_sites(forecast={"inbreeding": 3}))
    assert "has no sex" in fault(square(forecast={"extinct_when": "one-sex"}))
    uncertain = {"a": {"harvest": {"rate": "uniform(0, 1)"}}}
    assert "takes no distribution" in fault(at_sites(scenarios=uncertain))
    mapped = life_table(SOUND, None, subpopulations=TWO, landscape=square()["landscape"])
    assert "no region of the map has that name" in fault(mapped)
    with pytest.raises(demoscape.InputError, match="cannot have inbreeding"):
        ahead(square(), options={"inbreeding": 3}, animal=demoscape.Animal)
    with pytest.raises(demoscape.InputError, match="use `demoscape forecast`"):
        demoscape.run(life_table())


def from_file(tmp_path, text, encoding="utf-8", **keys):
    (tmp_path / "table.csv").write_text(text, encoding)
    table = {"file": tmp_path / "table.csv", "litter": 2} | keys
    return {"population": {"life_table": table, "start": 50}}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("age,survival,breeding\n0,0.5,0\n1,0.75,\n2,0.8,0.6\n3,0,0.6\n", "utf-8"),
        ("Breeding;Age;Survival\r\n0,6;3;0\r\n0;0;0,5\r\n0;1;0,75\r\n0,6;2;0,8\r\n", "utf-8-sig"),
        ("age\tmortality\tbreeding\n0\t50%\t0\n1\t25 %\t0\n2\t20%\t60%\n3+\t100%\t60%\n", "utf-16"),
    ],
)
def test_a_file_gives_what_the_keys_would(tmp_path, text, encoding):
    typed = {"survival": [0.5, 0.75, 0.8], "oldest": 3, "breeding_ages": [2], "breeding": 0.6}
    studies = from_file(tmp_path, text, encoding), life_table(typed | {"litter": 2}, 50)
    first, second = (project(study, 3, 20).table for study in studies)
    pd.testing.assert_frame_equal(first, second)


def test_a_file_may_have_sexes_and_distributions(tmp_path):
    text = 'age,sex,survival,Survival SD,source\n0,,"beta(5, 5)",0.1,a\n'
    text += "1,female,0.8,,b\n1,M,0.7,0.05,c\n"
    study = from_file(tmp_path, text, oldest=9, breeding_ages=2)
    said = demoscape.check(study)
    assert said.priors["male_survival[1]"] == "fixed at 0.7"
    assert said.priors["survival[0]"] == "beta(5, 5)"
    assert said.priors["survival_sd[1]"] == "fixed at 0"
    assert "not used: source" in said.warnings[0]
    demoscape.simulate(study, tmp_path / "copy", seed=1)
    assert demoscape.check(tmp_path / "copy/study.toml").priors == said.priors


def test_one_distribution_for_both_sexes_is_drawn_once(tmp_path):
    text = 'age,sex,survival\n0,,1\n1,,"uniform(0, 1)"\n2,F,0.5\n2,M,0.4\n'
    study = from_file(tmp_path, text, oldest=9, breeding_ages=2)
    study["population"]["start"] = {"F": [500], "M": [500]}
    assert project(study, 1).table["q025"].item() < 50


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("age,survival\n0,50\n1,80\n", "rows 2, 3: survival is '50', '80'. Give shares"),
        ("age,survival\n1,0.5\n2,0.8\n", "no row for age 0"),
        ("age,survival\n0,0.5\n0,0.8\n", "rows 2, 3: an age of the animals is given twice"),
        ("age,survival\n0,0.5\n1,\n", "row 3: survival is missing"),
        ("age,lx\n0,1\n1,0.5\n", "no column 'survival'"),
        ("age,sex,survival\n0,F,0.5\n1,F,0.8\n", "males have no row for age 0"),
        ("age,survival,breeding\n0,0.5,0\n1,0.8,1\n", "first breed at 1, but breeding_ages"),
        ("age,survival\n", "no row for age 0"),
    ],
)
def test_a_faulty_file_is_refused_by_row(tmp_path, text, said):
    assert said in fault(from_file(tmp_path, text, oldest=9, breeding_ages=2))


def starting_from(tmp_path, text, **changes):
    (tmp_path / "animals.csv").write_text(text)
    return life_table(SOUND, tmp_path / "animals.csv", **changes)


def test_a_table_of_numbers_starts_each_subpopulation(tmp_path):
    text = "Subpopulation,Sex,Age,Number\na,F,2,7\nb,male,1,3\nb,F,10,1\n"
    study = starting_from(tmp_path, text, subpopulations={"a": {}, "b": {}})
    animals = demoscape.simulate(study, tmp_path / "copy", seed=1).animals
    counts = animals.value_counts(["subpopulation", "sex", "age"]).to_dict()
    assert counts == {("a", "F", "2"): 7, ("b", "M", "1"): 3, ("b", "F", "10"): 1}
    assert "8 female and 3 male" in repr(demoscape.check(tmp_path / "copy/study.toml"))


def test_a_studbook_s_own_words_are_read(tmp_path):
    text = "ID,Sex,Age,Dam,Sire\n3,F,2,1,2\n4,M,2,1,2\n1,F,9,WILD,0\n"
    study = starting_from(tmp_path, text, population={"inbreeding": 0})
    made = project(study, 1, 200)
    # Pairs have a kinship of 1/4, and each animal of 1/2 with itself.
    assert made.tables["periods"]["heterozygosity"][0] == pytest.approx(2 / 3, abs=0.005)
    assert "these parents have no row, so they count as founders: 2." in made.warnings[0]


def test_a_studbook_s_unread_columns_are_named(tmp_path):
    study = starting_from(tmp_path, "id,sex,age,Dam ID\n1,F,2,7\n")
    assert "not used: id, Dam ID. If they name the parents" in demoscape.check(study).warnings[0]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("a,F,2,b,\nb,F,3,a,", "is its own ancestor"),
        ("a,F,2,b,\nb,M,3,,", "row 2: the mother 'b' is male"),
        ("a,F,2,c,\nb,M,3,,c", "row 3: the father 'c' is female"),
        ("a,F,2,,\na,M,3,,", "'a' has two rows"),
        ("Ada,F,5,,\nb,M,2,ADA,", "row 3: the mother 'ADA' has no row, but"),
        ("", "it lists no animal"),
        ("a,F,3,,\nb,M,9,a,", "row 3: it is as old as a living parent"),
        ("a,F,0,,", "just before breeding"),
        ("a,F,11,,", "above the oldest, 10"),
        ("a,,2,,", "sex is missing"),
        ("a,F,,,", "age is missing"),
    ],
)
def test_a_faulty_studbook_is_refused_by_row(tmp_path, rows, said):
    assert said in fault(starting_from(tmp_path, f"individual,sex,age,mother,father\n{rows}\n"))
