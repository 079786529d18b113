"""How each kind of model is described and drawn. Each function takes a model of its own kind."""

from collections.abc import Callable
from dataclasses import dataclass

from demoscape.inference.assess.fit_warnings import cautions_for
from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.individuals import layout, maps, page, words
from demoscape.report.sites import maps as site_maps
from demoscape.report.sites import page as site_page
from demoscape.report.sites import words as site_words
from demoscape.scenarios.simulation.individuals import Simulation, simulate_study
from demoscape.scenarios.simulation.sites import simulate_sites


@dataclass(frozen=True)
class Kind:
    describe_data: Callable[..., list[str]]
    describe_priors: Callable[..., dict[str, str]]
    simulate: Callable[..., Simulation]
    cautions: Callable[..., list[str]]
    answer: Callable[..., list[str]]
    make_maps: Callable[..., dict[str, maps.Map]]
    run_page: Callable[..., str]


def _cautions(model: IndividualModel, posterior: Posterior) -> list[str]:
    return cautions_for(model, posterior) + layout.fieldwork_cautions(model)


_KINDS: dict[type[Model], Kind] = {
    IndividualModel: Kind(
        words.describe_data,
        words.describe_priors,
        simulate_study,
        _cautions,
        words.answer,
        maps.make_maps,
        page.run_page,
    ),
    SiteModel: Kind(
        site_words.describe_data,
        site_words.describe_priors,
        simulate_sites,
        site_words.cautions,
        site_words.answer,
        site_maps.make_site_maps,
        site_page.site_run_page,
    ),
}


def kind_of(model: Model) -> Kind:
    return _KINDS[type(model)]
