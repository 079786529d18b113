"""Warnings about a study that only its finished fit reveals, for the top of the report."""

import copy
from collections.abc import Iterator

import numpy as np

from demoscape.ibm.simulator import set_community
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.observation.dispatch import set_survey

_AGAINST_THE_EDGE = 0.05  # of draws, within half a standard deviation of it
_IN_THE_TAIL = 0.005


def _prior_edges(model: IndividualModel, posterior: Posterior) -> Iterator[str]:
    parameters = model.parameters
    centred = {parameters.centred_on(at) for at in range(len(parameters))}
    for at in parameters.free:
        parameter, draws = parameters[at], posterior.draws[..., at].ravel()
        if parameter.prior is None or at in centred:
            continue
        # The ends of a rate's own range, and the order imposed on a mixture, are not the user's.
        for edge in () if parameter.default_prior else parameter.prior.quantile(np.array([0, 1])):
            near = np.mean(abs(draws - edge) < draws.std() / 2)
            if parameter.limits[0] < edge < parameter.limits[1] and near > _AGAINST_THE_EDGE:
                yield (
                    f"The estimate of {parameter.name} presses against {edge:g}, the edge of its "
                    f"prior, {parameter.prior}. The prior, not only the data, is holding it "
                    "there: widen the prior unless that limit is known to be true."
                )
        low, high = parameter.prior_quantile(np.array([_IN_THE_TAIL, 1 - _IN_THE_TAIL]))
        if parameter.prior.family != "uniform" and not low <= np.median(draws) <= high:
            yield (
                f"The estimate of {parameter.name} lies far out in the tail of its prior, "
                f"{parameter.prior}, which may be pulling on it. Give a wider one under [priors]."
            )


def cautions_for(model: IndividualModel, posterior: Posterior) -> list[str]:
    setting, observations = model.setting, model.observations
    cautions = [*posterior.details.get("doubts", []), *setting.inputs.notes]
    cautions += _prior_edges(model, posterior) if posterior.method != "ml" else ()
    unfitted = [
        p.name
        for p in model.parameters
        if p.name.rpartition(".")[2] in ("survival", "recruitment") and p.fixed is None
    ]
    if len(setting.labels) == 1 and unfitted:
        cautions.append(
            f"One period says nothing of {' or '.join(unfitted)}: the estimates are the priors."
        )
    typical = np.median(posterior.coefficients, (0, 1))
    community, surveys = copy.deepcopy((model.community, model.compiled_surveys))
    set_community(community, typical)
    for number, (survey, compiled) in enumerate(zip(model.surveys, surveys.own, strict=True)):
        if set_survey(surveys, number, typical):
            records = observations.records[number]
            cautions += survey.warnings(compiled, community, setting, observations, records)
    return cautions
