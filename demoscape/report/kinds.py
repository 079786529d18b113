"""How each kind of model is described and drawn. Each function takes a model of its own kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.curves import RateCurve, individual_curves, site_curves
from demoscape.report.common.sections import Map
from demoscape.report.individuals import maps, page, words
from demoscape.report.sites import maps as site_maps
from demoscape.report.sites import page as site_page
from demoscape.report.sites import words as site_words


@dataclass(frozen=True)
class Kind:
    describe_data: Callable[..., list[str]]
    cautions: Callable[..., list[str]]
    answer: Callable[..., list[str]]
    make_maps: Callable[..., dict[str, Map]]
    curves: Callable[..., list[RateCurve]]
    page_content: Callable[..., dict[str, Any]]  # what `template` needs beyond what run.html does
    template: str


_KINDS: dict[type[Model], Kind] = {
    IndividualModel: Kind(
        words.describe_data,
        words.cautions,
        words.answer,
        maps.make_maps,
        individual_curves,
        page.page_content,
        "individuals.html",
    ),
    SiteModel: Kind(
        site_words.describe_data,
        site_words.cautions,
        site_words.answer,
        site_maps.make_site_maps,
        site_curves,
        site_page.page_content,
        "sites.html",
    ),
}


def kind_of(model: Model) -> Kind:
    return _KINDS[type(model)]
