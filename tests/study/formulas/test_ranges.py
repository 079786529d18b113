import numpy as np
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from tests.support import small_study


def test_an_intercept_may_leave_the_range_where_it_is_never_the_rate():
    def drawn(formula):
        recruitment = {"formula": formula, "link": "identity"}
        study = small_study(
            population={"recruitment": recruitment}, priors={"recruitment": "normal(0, 0.5)"}
        )
        parameters = load_model(study, with_data=False).parameters
        return parameters.draw(np.random.default_rng(1), 200)[
            :, parameters.names.index("recruitment")
        ]

    assert drawn("~ 1").min() > 0
    assert drawn("~ I(x + 1000)").min() < -0.5


def test_a_function_that_an_unmeasured_covariate_could_break_is_refused():
    weighed = {"covariates": {"weight": {"mean": 20, "sd": 2}}}
    with pytest.raises(demoscape.InputError, match="transformed values"):
        demoscape.check(
            small_study(population=weighed, surveys={"traps": {"sigma": "~ log(weight)"}})
        )
