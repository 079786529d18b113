"""The two kinds of study: individuals on a landscape, and counts at sites."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.rule import Rule
from demoscape.model.sites.loading import is_of_sites, load_sites
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import refusal
from demoscape.study.inputs import StudySource

AnyModel = IndividualModel | SiteModel  # where code must tell the kinds of `Model` apart


def load_study(
    study: StudySource,
    tables: Mapping[str, pd.DataFrame] | None = None,
    with_data: bool | None = True,
    rule: Rule | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> AnyModel:
    """As `load_model`, for a study of either kind."""
    if not is_of_sites(study, overrides):
        return load_model(study, tables, with_data, rule, overrides)
    if rule:
        cause = f"a study of counts at sites has no individuals to follow {rule.name}"
        raise refusal("animal", cause, "Leave it out.")
    return load_sites(study, tables, with_data, overrides)
