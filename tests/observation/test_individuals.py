"""Sex, age, individual covariates, removals, releases and plot recaptures."""

import numpy as np
import pytest

from demoscape.observation.data.records import CELL, PLACE
from tests.study.desk import boxes, says

HEADER = "individual,period,occasion,detector"


def test_sex_holds_for_life_and_may_go_unrecorded(desk):
    desk.captures("dan,2021,1,B,U", "eve,2020,1,B,female").population(survival="~ sex")
    model = desk.load()
    assert model.observations.levels[:, 1, 0].tolist() == [0, 1, 0, -1, 0]
    assert model.spec.population.unrecorded == {"sex": 0.2}


def test_a_period_in_which_one_sex_was_never_caught_is_ordinary_data(desk):
    assert "nets.baseline[period=2021:sex=M]" in desk.nets(baseline="~ period * sex").names()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("ann,2022,1,A,M,10", ["rows 2, 3, 8", "'ann' is recorded with two sexes"]),
        ("dan,2022,1,A,2,10", ["row 8", "sex '2' is unknown", "F or M"]),
        ("bob,2021,1,A,M,15", ["rows 4, 7, 8", "two values of weight"]),
    ],
)
def test_traits_that_disagree_name_their_rows(desk, row, words):
    assert says(desk.captures(row).nets(sigma="~ sex + weight").fault(), *words)


def test_a_trait_that_nobody_recorded_is_latent_with_a_warning(desk):
    assert "No capture records age" in desk.population(survival="~ age").notes()


@pytest.mark.parametrize(
    ("later", "words"),
    [("2021,1,A,1", "do not add up"), ("2020,2,A,2", "two ages"), ("2021,1,A,adult", "'adult'")],
)
def test_ages_must_add_up(desk, later, words):
    desk.population(survival="~ age", age={"oldest": 3})
    desk.write("captures.csv", f"{HEADER},age\na,2020,1,A,1\na,2022,1,A,3\nb,2020,1,A,7")
    assert desk.load().observations.levels[:, :, -1].tolist() == [[0, -1, 2], [2, -1, -1]]
    assert words in desk.write("captures.csv", f"{HEADER},age\na,2020,1,A,1\na,{later}").fault()


def test_a_numeric_covariate_is_described_by_animal_not_by_row(desk):
    model = desk.nets(sigma="~ scale(weight)").load()
    assert model.observations.measures.ravel().tolist() == [10, 14, 9]
    scaling = model.surveys[0].designs["nets.sigma"].scaling["weight"]
    assert scaling == pytest.approx((11, np.std([10, 14, 9], ddof=1)))
    assert "may only affect surveys" in desk.population(survival="~ weight").fault()


@pytest.mark.parametrize(
    ("values", "term", "name"),
    [
        (["red", "grey", ""], "mark", "mark=red"),
        (["0", "1.0", "1"], "mark", "mark=1"),
        (["03", "007", "03"], "factor(mark)", "factor(mark)=007"),
    ],
)
def test_a_class_is_found_in_the_captures(desk, values, term, name):
    rows = "".join(f"\na{n},2020,1,A,{value}" for n, value in enumerate(values))
    desk.write("captures.csv", f"{HEADER},mark{rows}").population(survival=f"~ {term}")
    assert {f"survival[{name}]", "mark.share"} < set(desk.names())


def test_a_covariate_that_does_not_vary_hides_no_other_fault(desk):
    desk.write("captures.csv", f"{HEADER},mark\na,2020,1,A,red\nb,2020,1,Z,red")
    constant, unknown = desk.nets(sigma="~ mark").faults()
    assert "mark does not vary" in constant
    assert "'Z' is unknown" in unknown


def test_removals_may_be_marked_or_not(desk):
    desk.write("taken.csv", "individual,period\nann,2021\n,2020\nNA,2020")
    model = desk.population(removals="taken.csv").load()
    assert model.observations.names == ["", "", "ann", "bob", "cat"]
    assert model.community.members[0].removals.tolist() == [2, 1, 0]
    assert (
        "count as unmarked: anne" in desk.write("taken.csv", "individual,period\nanne,2021").notes()
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("individual,period\nann,2020", ["captures.csv, row 5", "taken.csv, row 2", "after its"]),
        ("individual,period\ndan,2020\ndan,2020", ["rows 2, 3", "more than once"]),
        ("period,count\n2020,12", ["row 2", "one row for each animal"]),
        ("individual,year\nann,2022", ["no column 'period'"]),
    ],
)
def test_a_bad_removal_is_one_fault(desk, table, words):
    assert says(desk.write("taken.csv", table).population(removals="taken.csv").fault(), *words)


def test_released_animals_are_found_in_plots(desk):
    desk.with_plots().population(juvenile_survival="~ 1")
    model = desk.set("surveys.search", probability="~ kind").load()
    assert model.surveys[0].names == ["01", "02"]
    assert model.observations.records[0][:, PLACE].tolist() == [0, 1, 0]
    assert model.observations.releases.y.tolist() == [10, -90]
    assert model.observations.releases.level[:, -1].tolist() == [0, 1]
    assert "search.probability[kind=b]" in model.parameters.names


def test_a_plot_recapture_may_give_its_place(desk):
    desk.with_plots().write(
        "found.csv", "individual,period,plot,x,y\nann,2021,01,60,10\nbob,2021,02,,"
    )
    model = desk.load()
    ann, bob = model.observations.records[0][:, CELL]
    assert (model.setting.habitat.centres[ann].tolist(), bob) == ([75, 25], -1)


@pytest.mark.parametrize(
    ("file", "rows", "words"),
    [
        ("found.csv", "dan,2021,01", ["'dan' is not among the releases"]),
        ("found.csv", "ann,2020,01", ["period of its release"]),
        ("found.csv", "ann,2021,1", ["plot '1' is unknown"]),
        ("found.csv", "ann,2021,01\nann,2021,02", ["rows 2, 3", "two plots"]),
        ("found.csv", "ann,2021,01,150,10", ["not in a habitat cell of that plot"]),
        ("found.csv", "ann,2021,01,,,dead", ["fate is 'dead'"]),
        ("releases.csv", "ann,2020,0,0\nbob,2020,900,0", ["row 3", "outside the habitat"]),
        ("releases.csv", "ann,2020,0,0\nbob,2019,0,0", ["row 3", "'2019' is unknown"]),
        ("releases.csv", "ann,2020,0,0\nbob,2020,0,0\nbob,2020,0,0", ["more than once"]),
        ("releases.csv", "", ["lists no animal"]),
    ],
)
def test_a_bad_release_or_recapture_is_one_fault(desk, file, rows, words):
    header = "individual,period,plot,x,y,fate" if file == "found.csv" else "individual,period,x,y"
    assert says(desk.with_plots().write(file, f"{header}\n{rows}").fault(), file, *words)


def test_columns_maps_the_attributes_of_plots_too(desk):
    plots = boxes((0, 0, 100, 100), (100, 0, 200, 100), Stand=["01", "02"], Type=["a", "b"])
    desk.with_plots().polygons("p.gpkg", plots).set("surveys.search", plots="p.gpkg")
    desk.set("surveys.search", columns={"plot": "Stand", "kind": "Type"}, probability="~ kind")
    assert desk.names()[-1] == "search.probability[kind=b]"


def test_a_missing_habitat_is_not_blamed_on_releases_or_plots(desk):
    assert "absent.tif" in desk.with_plots().set("landscape", habitat="absent.tif").fault()


def test_plots_may_not_overlap_or_disagree_with_themselves(desk):
    corners = (0, 0, 100, 100), (50, 0, 200, 100), (0, 100, 50, 150)
    desk.with_plots().polygons("a.gpkg", boxes(*corners[:2], plot=["01", "02"]))
    assert "01 and 02 overlap" in desk.set("surveys.search", plots="a.gpkg").fault()
    corners = corners[0], (100, 0, 200, 100), corners[2]
    desk.polygons("b.gpkg", boxes(*corners, plot=["01", "02", "01"], kind=list("abb")))
    desk.set("surveys.search", plots="b.gpkg", probability="~ kind")
    assert "plot '01' differ in kind" in desk.fault()
