"""[priors], [values] and [fixed]."""

import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from tests.study.desk import DETECTORS, says


def parameter(model, name):
    return model.parameters[model.parameters.names.index(name)]


@pytest.mark.parametrize(
    ("text", "median"),
    [
        ("uniform(10, 30)", 20),
        ("Normal(50, 2)", 50),
        ("half-normal(10)", 6.7449),
        ("lognormal(1, 3)", 2.71828),
        ("logitnormal(0, 1)", 0.5),
        ("beta(1, 2)", 0.29289),
        ("gamma(1, 0.1)", 6.93147),
        ("exponential(0.1)", 6.93147),
        ("student_t(30, 50, 2)", 50),
        ("cauchy(0, 7)", 7),  # cut at 0
        ("laplace(0, 10)", 6.93147),
        ("halfstudent_t(2, 10)", 8.16497),
        ("halfcauchy(7)", 7),
    ],
)
def test_each_family_takes_its_arguments_as_documented(desk, text, median):
    sigma = parameter(desk.set("priors.nets", sigma=text).load(), "nets.sigma")
    assert sigma.prior_quantile(0.5) == pytest.approx(median, rel=1e-4)


@pytest.mark.parametrize(
    ("section", "name", "value", "words"),
    [
        ("priors", "survivl", "beta(1, 1)", "Did you mean 'survival'?"),
        ("priors", "survival", "unifrom(0, 1)", "Did you mean 'uniform'?"),
        ("priors", "survival", "uniform(1, 0)", "lower limit first"),
        ("priors", "survival", "uniform(2, 3)", "no weight"),
        ("priors", "survival", "normal(0)", "normal(mean, sd)"),
        ("priors", "survival", "normal(0, -1)", "positive"),
        ("priors", "survival", "normal(0, exit())", "wrong arguments"),
        ("priors", "survival", 0.5, "quotes"),
        ("values", "survival", 80, "0 to 1"),
        ("values", "survival", "0.8", "without quotes"),
        ("fixed", "nets.sigma", -1, "natural scale"),
        ("fixed", "sigma", 50, "'nets.sigma'"),
    ],
)
def test_a_bad_entry_is_one_fault(desk, section, name, value, words):
    assert says(desk.set(section, **{name: value}).fault(), f"key {section}.{name}", words)


def test_a_value_given_twice_is_refused(desk):
    assert "twice" in desk.set("values", **{"nets.sigma": 3, "nets": {"sigma": 4}}).fault()


def test_a_faulty_rate_does_not_disown_its_parameters(desk):
    desk.population(survival="~ rain").set("values", **{"survival[rain]": 1})
    assert "names nothing known" in desk.fault()


def test_a_fixed_parameter_is_not_free_and_spaces_in_names_do_not_count(desk):
    desk.population(recruitment="~ I(N^2)").set("fixed", **{"recruitment[I(N ^ 2)]": -1e-4})
    model = desk.load()
    assert parameter(model, "recruitment[I(N^2)]").fixed == -1e-4
    assert len(model.parameters.free) == len(model.parameters) - 1


@pytest.mark.parametrize("begun", [False, True])
def test_the_template_for_missing_values_can_be_pasted_in(desk, begun):
    desk.write("detectors.csv", DETECTORS.replace("wood", '"a ""b"" \\c"'))
    desk.nets(baseline="~ cover").population(survival="~ (1 | period)")
    if begun:
        desk.set("values", density=100)
    with pytest.raises(demoscape.InputError, match="have no value") as caught:
        demoscape.simulate(desk.study)
    template = str(caught.value).partition("\n")[2]
    desk.write("filled.toml", f"{desk.study.read_text()}\n{template}")
    parameters = load_model(desk.folder / "filled.toml").parameters
    assert set(parameters.given) == {name for name in parameters.names if ".effect[" not in name}
