"""What does each job for each kind of study. Each function takes a model of its own kind."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from demoscape.inference.posterior import Posterior
from demoscape.inference.sites.model import SiteModel
from demoscape.inference.studies import AnyModel
from demoscape.report import maps, page, storage, words
from demoscape.report.sites import maps as site_maps
from demoscape.report.sites import page as site_page
from demoscape.report.sites import storage as site_storage
from demoscape.report.sites import words as site_words
from demoscape.scenarios import export, simulation
from demoscape.scenarios.sites import export as site_export
from demoscape.scenarios.sites import simulation as site_simulation


@dataclass(frozen=True)
class Kind:
    describe_data: Callable[..., list[str]]
    describe_priors: Callable[..., dict[str, str]]
    simulate: Callable[..., simulation.Simulation]
    write_study: Callable[..., None]
    answer: Callable[..., list[str]]
    make_maps: Callable[..., dict[str, maps.Map]]
    run_page: Callable[..., str]
    write_posterior: Callable[[Posterior, Path], None]


_INDIVIDUALS = Kind(
    words.describe_data,
    words.describe_priors,
    simulation.simulate_study,
    export.write_study,
    words.answer,
    maps.make_maps,
    page.run_page,
    storage.write_posterior,
)
_SITES = Kind(
    site_words.describe_data,
    site_words.describe_priors,
    site_simulation.simulate_sites,
    site_export.write_site_study,
    site_words.answer,
    site_maps.make_site_maps,
    site_page.site_run_page,
    site_storage.write_site_posterior,
)


def kind_of(model: AnyModel) -> Kind:
    return _SITES if isinstance(model, SiteModel) else _INDIVIDUALS
