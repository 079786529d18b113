"""Formulas mean what they mean in R, and are never code."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from demoscape.ibm.processes.density import LIVE_N, LIVE_TREND
from demoscape.study.formulas.rates import rate_in_row, set_rate
from tests.study.desk import DETECTORS, says

HEIGHT = np.array([1.0, 2, 4, 9])
WOOD, SCRUB = np.array([0, 1, 1, 0]), np.array([0, 0, 0, 1])


def sigma_columns(desk, formula):
    """Each column of sigma's design by its label, with a row for each detector."""
    design = desk.nets(sigma=formula, baseline="~ detector").load().surveys[0].designs["nets.sigma"]
    return {column.label: design.matrix[:, n] for n, column in enumerate(design.columns)}


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ I(height^2)", {"": 1, "I(height^2)": HEIGHT**2}),
        ("~ 0 + I(-height^2 + 2^-1)", {"I(-height^2+2^-1)": 0.5 - HEIGHT**2}),
        ("~ log(height) - 1", {"log(height)": np.log(HEIGHT)}),
        ("~ scale(height)", {"": 1, "scale(height)": (HEIGHT - 4) / HEIGHT.std(ddof=1)}),
        ("~ cover", {"": 1, "cover=scrub": SCRUB, "cover=wood": WOOD}),
        (
            "~ -1 + cover",
            {"cover=open": 1 - WOOD - SCRUB, "cover=scrub": SCRUB, "cover=wood": WOOD},
        ),
        ("~ height:x", {"": 1, "height:x": [0, 200, 0, 900]}),
        ("~ height * x - x", {"": 1, "height": HEIGHT, "height:x": [0, 200, 0, 900]}),
        (
            "~ (height + x)^2",
            {"": 1, "height": HEIGHT, "x": [0, 100, 0, 100], "height:x": [0, 200, 0, 900]},
        ),
        ("~ 0 + I(height >= 4)", {"I(height>=4)": [0, 0, 1, 1]}),
        ("~ 0 + I(height < 4 & !(x > 0))", {"I(height<4&!(x>0))": [1, 0, 0, 0]}),
        ("~ 0 + I(height == 2 | height > 4)", {"I(height==2|height>4)": [0, 1, 0, 1]}),
        ("~ 0 + I(cover != 'wood')", {"I(cover!='wood')": 1 - WOOD}),
        ("~ offset(log(height))", {"": 1, "offset(log(height))": np.log(HEIGHT)}),
        ("~ as.factor(x)", {"": 1, "as.factor(x)=100": [0, 1, 0, 1]}),
        ("~ relevel(factor(x), '100')", {"": 1, "factor(x)=0": [1, 0, 1, 0]}),
        (
            '~ relevel(cover, ref = "wood")',
            {"": 1, "cover=open": 1 - WOOD - SCRUB, "cover=scrub": SCRUB},
        ),
        (
            "~ 0 + poly(height, 2, raw = TRUE)",
            {"poly(height,2,raw=TRUE)1": HEIGHT, "poly(height,2,raw=TRUE)2": HEIGHT**2},
        ),
        ("~\n  `height`", {"": 1, "height": HEIGHT}),
    ],
)
def test_terms_expand_as_in_r(desk, formula, columns):
    found = sigma_columns(desk, formula)
    assert list(found) == list(columns)
    for label, values in columns.items():
        np.testing.assert_allclose(found[label], values)


def test_scale_works_over_the_source_table_not_over_occasions_run(desk):
    desk.write("captures.csv", "individual,period,occasion,detector\nann,2020,1,A")
    desk.effort("detector,period,effort", "A,2020,1", "A,2021,1", "B,2020,1")
    design = desk.nets(sigma="~ scale(height)").load().surveys[0].designs["nets.sigma"]
    assert design.scaling["height"] == pytest.approx((4, HEIGHT.std(ddof=1)))


def test_scale_of_a_layer_works_over_habitat_cells(desk):
    image = np.arange(100).reshape(10, 10) // 30
    desk.raster("elev.tif", image).set("landscape.layers", elev="elev.tif")
    model = desk.population(density="~ scale(elev)").load()
    cells = image[::-1][model.setting.habitat.mask]
    assert len(cells) < 100
    assert model.built.designs["density"].scaling["elev"] == pytest.approx(
        (cells.mean(), cells.std(ddof=1))
    )


def test_numeric_levels_sort_by_value_and_keep_their_spelling(desk):
    desk.write("detectors.csv", "detector,x,y,crew\nA,0,0,10\nB,100,0,007\nC,0,100,9\nD,9,9,9.0")
    assert list(sigma_columns(desk, "~ factor(crew)"))[1:] == [
        f"factor(crew)={level}" for level in ("9", "9.0", "10")
    ]
    assert "nets.sigma.effect[crew=007]" in desk.nets(sigma="~ (1 | crew)").names()


def test_parameters_have_one_name_each(desk):
    desk.population(survival="~ sex + (1 | period)", recruitment="~ I(N ^ 2)")
    desk.population(movement={"kernel": "normal"}).nets(baseline="~ period + bk", sigma="~ h2")
    assert desk.names() == [
        "density",
        "survival",
        "survival[sex=M]",
        "survival.sd[period]",
        "survival.effect[period=2020]",
        "survival.effect[period=2021]",
        "recruitment",
        "recruitment[I(N^2)]",
        "movement.scale",
        "sex_ratio",
        "h2.share",
        "nets.baseline",
        "nets.baseline[period=2021]",
        "nets.baseline[period=2022]",
        "nets.baseline[bk]",
        "nets.sigma",
        "nets.sigma[h2=2]",
    ]


def recruitment_at(model, values, n, trend=0.0):
    rate, parameters = model.built.rates["recruitment"], model.parameters
    given = np.array([values.get(name, 0.5) for name in parameters.names])
    assert set_rate(rate, parameters.coefficients(given))
    rate.live[LIVE_N], rate.live[LIVE_TREND] = n, trend
    return rate_in_row(rate, 0)


@pytest.mark.parametrize(
    ("term", "function"),
    [
        ("N", lambda n, t: n),
        ("I(N^2/100-trend)", lambda n, t: n**2 / 100 - t),
        ("log(N+1):trend", lambda n, t: np.log(n + 1) * t),
        ("I(sqrt(N)*exp(-trend)+abs(3-N))", lambda n, t: np.sqrt(n) * np.exp(-t) + abs(3 - n)),
        ("log10(N^1.5)", lambda n, t: np.log10(n**1.5)),
        ("I(N>=37)", lambda n, t: n >= 37),
        ("I(N!=37&trend<12)", lambda n, t: n != 37 and t < 12),
        ("poly(trend,1)1", lambda n, t: (t - 1) / 2**0.5),
        ("ns(trend,1)1", lambda n, t: (t - 1) * 1.5**0.5),
        ("scale(trend)", lambda n, t: t - 1),
    ],
)
def test_terms_in_n_and_trend_equal_numpy(desk, term, function):
    model = desk.population(recruitment=f"~ {term.replace(',1)1', ',1)')}").load()
    values = {"recruitment": 0.4, f"recruitment[{term}]": -0.02}
    for n, trend in ((1, 0), (37, 1), (120, 12)):
        expected = 0.4 * np.exp(-0.02 * function(n, trend))
        assert recruitment_at(model, values, n, trend) == pytest.approx(expected)


@pytest.mark.parametrize(("formula", "intercept"), [("~ N", 0), ("~ 1 + N", 0.5)])
def test_the_logistic_link_has_a_ceiling_and_no_intercept_unasked(desk, formula, intercept):
    model = desk.population(recruitment={"formula": formula, "link": "logistic"}).load()
    assert ("recruitment[Intercept]" in model.parameters.names) == bool(intercept)
    found = recruitment_at(model, {"recruitment.ceiling": 1.5, "recruitment[N]": -0.1}, 20)
    assert found == pytest.approx(1.5 / (1 + np.exp(2 - intercept)))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ heigt", "Did you mean 'height'?"),
        ("height", "not a formula"),
        ("sigma ~ height", "not a formula"),
        ("~ height^2", "I(x^2)"),
        ("~ (height)^2", "I(x^2)"),
        ("~ height/100", "'100' stands outside I()"),
        ("~ 2*height", "'2' stands outside I()"),
        ("~ 0.5", "[fixed]"),
        ("~ height +", "cannot be read"),
        ("~ height cover", "cannot be read"),
        ("~ log(height", "never closed"),
        ("~ log(x)", "not always a number"),
        ("~ factor(log(x))", "not always a number"),
        ("~ log(cover)", "is a factor"),
        ("~ bs(height)", "not a function"),
        ("~ poly(height)", "poly(elev, 2)"),
        ("~ poly(height, 4)", "too few values"),
        ("~ ns(height, 4)", "too few values"),
        ("~ ns(height, 0)", "df from 1 to 10"),
        ("~ s(height)", "write ns(elev, 3)"),
        ("~ log(offset(height))", "a term of its own"),
        ("~ cover:offset(height)", "in an interaction"),
        ("~ relevel(cover, 'wod')", "Did you mean 'wood'?"),
        ("~ I(cover == 'Wood')", "never true"),
        ("~ I(cover > 'wood')", "text is compared"),
        ("~ I(1 < height < 3)", "Join two with &"),
        ("~ height > 2", "inside I()"),
        ("~ (height | cover)", "random effect"),
        ("~ height * (x + (1 | cover) + y)", "inside brackets"),
        ("~ N", "cannot depend on other animals"),
        ("~ Period", "Did you mean 'period'?"),
        ("~ 0", "no term left"),
    ],
)
def test_a_bad_formula_of_a_survey_is_one_fault(desk, formula, words):
    assert says(desk.nets(sigma=formula).fault(), "key surveys.nets.sigma", formula, words)


@pytest.mark.parametrize(
    ("rate", "formula", "words"),
    [
        ("density", "~ period", "first period alone"),
        ("density", "~ N", "Only survival and recruitment"),
        ("survival", "~ bk", "formulas of a survey"),
        ("survival", "~ log(trend)", "not always a number"),
        ("survival", "~ scale(N)", "no fixed mean"),
        ("survival", "~ local_density", "radius"),
        ("immigration", "~ x", "one number a period"),
        ("recruitment", {"formula": "~ N", "from": "expected"}, "parents"),
    ],
)
def test_a_rate_refuses_names_that_it_cannot_use(desk, rate, formula, words):
    assert says(desk.population(**{rate: formula}).fault(), f"key population.{rate}", words)


@pytest.mark.parametrize(
    "attempt",
    [
        "open('ran', 'w')",
        "I(open('ran', 'w'))",
        "I(__import__('os').mkdir('ran'))",
        "{open('ran', 'w')}",
        "`open('ran', 'w')`",
        "I((height).__class__)",
        "I([x for x in height])",
        "I((lambda: 1)())",
        "I(height[0])",
        "np.log(height)",
        "I(9^9^9^9)",
    ],
)
def test_no_formula_runs_code(desk, monkeypatch, attempt):
    monkeypatch.chdir(desk.folder)
    assert "key surveys.nets.sigma" in desk.nets(sigma=f"~ {attempt}").fault()
    assert not (desk.folder / "ran").exists()


def test_a_column_named_like_code_is_only_a_column(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    desk.write("detectors.csv", DETECTORS.replace("height", "\"open('ran','w')\""))
    np.testing.assert_equal(sigma_columns(desk, "~ `open('ran','w')`")["open('ran','w')"], HEIGHT)
    assert not (desk.folder / "ran").exists()


def test_ns_spans_the_natural_cubic_splines_with_knots_at_the_quantiles(desk):
    design = desk.nets(sigma="~ ns(height, 2)").load().surveys[0].designs["nets.sigma"]
    inside, curve = np.linspace(1, 9, 30), CubicSpline([1, 3, 9], [2, -1, 5], bc_type="natural")
    weights = np.linalg.lstsq(design.matrix_at({"height": inside}), curve(inside))[0]
    heights = np.array([-4, 2.5, 20])
    straight_on = [2 - 5 * curve(1, 1), curve(2.5), 5 + 11 * curve(9, 1)]
    np.testing.assert_allclose(design.matrix_at({"height": heights}) @ weights, straight_on)
    np.testing.assert_allclose(design.matrix.T @ design.matrix, 4 * np.eye(3), atol=1e-9)


def test_poly_is_orthonormal_and_rises_with_each_power_as_in_r(desk):
    columns = np.array(list(sigma_columns(desk, "~ poly(height, 3)").values())[1:])
    np.testing.assert_allclose(columns @ columns.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(columns.sum(1), 0, atol=1e-12)
    for degree, column in enumerate(columns, 1):
        *higher, leading = np.polyfit(HEIGHT, column, 3)[: 4 - degree]
        assert leading > 0 and np.allclose(higher, 0)


def test_an_offset_has_no_free_coefficient(desk):
    parameters = desk.nets(sigma="~ offset(log(height))").load().parameters
    assert (parameters[-1].name, parameters[-1].fixed) == ("nets.sigma[offset(log(height))]", 1)
    assert "is 1" in desk.set("fixed", **{parameters[-1].name: 2.0}).fault()


def test_the_ages_reach_the_one_that_a_formula_compares(desk):
    for term, oldest in (("age >= 4", "4"), ("age > 4", "5"), ("3 > age", "3")):
        traits = desk.population(survival=f"~ I({term})").load().setting.traits
        assert traits.classes["age"][-1] == oldest


def test_terms_that_cannot_be_told_apart_are_named(desk):
    assert "effect of height, I(2*height) cannot be told" in desk.nets(
        sigma="~ height + I(2*height)"
    ).notes().replace(" and ", ", ")
    desk.write("detectors.csv", DETECTORS.replace("open", "wood").replace("scrub", "wood"))
    assert "cover has only one level" in desk.nets(sigma="~ cover").notes()
