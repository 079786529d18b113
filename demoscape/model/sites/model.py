"""A study of counts at sites, read, checked and joined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.abundance.dynamics import MOST_ANIMALS
from demoscape.abundance.process import Process
from demoscape.model.base import BUT_FOR_EXTRA_ZEROS, RELATIVE, Model
from demoscape.model.posterior import Snapshot
from demoscape.model.sites.batches import Drawn, SiteSimulator, covariates_at_visits, sums_of
from demoscape.model.sites.marginal.likelihood import Likelihood
from demoscape.model.sites.quantities import counted_of, derived_names
from demoscape.observation.summaries.statistics import Summaries
from demoscape.observation.surveys.site_common.likelihood import CountLikelihood
from demoscape.observation.surveys.site_common.statistics import CountSums, count_statistics
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.runtime.fingerprint import fingerprint_of
from demoscape.study.formulas.design import Design
from demoscape.study.formulas.parameters import finite
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.schema.sites import StudyAtSitesSpec
from demoscape.study.sites.community import SiteParameters
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.sites.strata import Strata


def _matrix_of(one: Predictor) -> NDArray | None:
    """That which the likelihood uses. It is the design's own, but for classes of detection."""
    if one.design is None:
        return None
    return one.matrix if isinstance(one.matrix, np.ndarray) else one.design.matrix


@dataclass(frozen=True)
class SiteModel(Model):
    setting: SiteSetting
    process: Process
    surveys: list[SiteSurvey]
    area: float | None  # of a site on average, in km²
    with_data: bool
    areas: NDArray[np.float64] | None = None  # of each site, if there are lines
    strata: Strata | None = None
    rule: None = None  # sites have no individuals to follow one

    @property
    def spec(self) -> StudyAtSitesSpec:
        return self.setting.spec

    @property
    def parameters(self) -> SiteParameters:
        return self.setting.parameters

    @property
    def counted(self) -> str:
        return counted_of(self.setting)

    @property
    def site_areas(self) -> NDArray[np.float64]:
        """In km²; 1 for each if they are not known."""
        even = np.full(len(self.setting.sites), self.area or 1.0)
        return even if self.areas is None else self.areas

    @property
    def predictors(self) -> list[Predictor]:
        own = [predictor for survey in self.surveys for predictor in survey.predictors.values()]
        return [*self.process.predictors.values(), *own]

    @cached_property
    def count_likelihood(self) -> CountLikelihood:
        return CountLikelihood(self.surveys, self.process.shape)

    def likelihood(self) -> Likelihood:
        return Likelihood(self.process, self.count_likelihood)

    @property
    def designs(self) -> dict[str, Design]:
        return {one.name: one.design for one in self.predictors if one.design}

    def named_predictors(self) -> dict[str, Predictor]:
        return {
            prefix + one.name: replace(
                one,
                columns=one.columns[[n]],
                ceiling=None if one.ceiling is None else one.ceiling[[n]],
            )
            for n, prefix in enumerate(self.setting.community.prefixes)
            for one in self.predictors
            if one.design
        }

    def unit_of(self, rate: str) -> str:
        if rate == "growth" and self.spec.abundance.dynamics in ("exponential", "expected"):
            return "1 is stable"  # its parameter is the log of this
        if rate.endswith(".composition"):
            return RELATIVE
        is_mean = rate == "initial" and not self.process.is_occupancy
        unit = f"{self.counted} per site" if is_mean else super().unit_of(rate)
        return unit + f", {BUT_FOR_EXTRA_ZEROS}" * (f"{rate}.zero" in self.designs)

    def derived_names(self) -> list[str]:
        return derived_names(self.setting)

    def fewest_animals(self) -> dict[str, NDArray]:
        return {"": self.count_likelihood.fewest.sum((0, 1))}

    def simulator(self, like: Sequence[Snapshot] = ()) -> SiteSimulator:
        return self.abc_simulator()

    def abc_simulator(self, among: Sequence[Any] = ()) -> SiteSimulator:
        setting, counts = self.setting, [survey.visits.counts for survey in self.surveys]
        sums = []
        for n, survey in enumerate(self.surveys):
            every = (covariates_at_visits(one.process, one.surveys[n]) for one in among or [self])
            covariates = {name: values for own in every for name, values in own.items()}
            sums.append(CountSums(survey, setting.shape, covariates))
        records = [survey.records for survey in self.surveys]
        observed = sums_of(sums, [own[None] for own in counts], records)[0]
        summaries = Summaries(count_statistics(sums, setting.community.names), observed)
        capacity = max(2000, 100 * int(max(own.sum(2).max() for own in counts)))  # at one site
        cost = math.prod(self.process.shape)
        largest = max(cost, *(survey.array_size for survey in self.surveys))
        return SiteSimulator(summaries, capacity, cost, setting, self.draw, sums, largest)

    def observing(self, counts: list[NDArray], records: list[Any] | None = None) -> "SiteModel":
        """The same model and visits, with other data."""
        data = zip(self.surveys, counts, records or [None] * len(counts), strict=True)
        surveys = [survey.observing(*own) for survey, *own in data]
        return replace(self, surveys=surveys, with_data=True)

    def observing_drawn(self, drawn: Drawn) -> "SiteModel":
        """With the data of the one study that was drawn."""
        return self.observing([own[0] for own in drawn.counts], drawn.records)

    def draw_counts(
        self, coefficients: NDArray, abundance: NDArray, keys: NDArray
    ) -> tuple[list[NDArray[np.int64]], NDArray[np.bool_], list[Any]]:
        """Given N as [study, species, site, period]; whether the rates are sound; and records."""
        shape, own = abundance.shape, self.process.population_keys(keys)
        flat = np.ascontiguousarray(abundance.reshape(-1, *shape[2:]))
        counts, records, sound = [], [], np.ones(len(keys), bool)
        for survey in self.surveys:
            drawn, valid, recorded = survey.draw(finite(coefficients), flat, own)
            records.append(recorded)
            counts.append(drawn.reshape(*shape[:2], *drawn.shape[1:]))
            sound &= valid.reshape(shape[:2]).all(1)
        return counts, sound, records

    def draw(self, coefficients: NDArray, keys: NDArray, most: int = MOST_ANIMALS) -> Drawn:
        """A whole study for each row of coefficients and its key."""
        keys = np.asarray(keys, np.int64)
        abundance, state, valid = self.process.draw(finite(coefficients), keys, most)
        abundance = abundance.reshape(len(keys), *self.process.shape)
        counts, sound, records = self.draw_counts(coefficients, abundance, keys)
        sound &= valid.reshape(len(keys), -1).all(1)
        return Drawn(abundance, counts, sound, state, records)

    def data_fingerprint(self) -> str:
        surveys = [
            {
                "distance_breaks": survey.bins.breaks,
                "intervals": survey.bins.lengths,
                "site": survey.visits.site,
                "period": survey.visits.period,
                "made": survey.visits.made,
                "counts": survey.visits.counts,
                "gaps": survey.visits.gaps,
                "sample_fraction": survey.visits.fraction,
                "lengths": survey.visits.lengths,
                **survey.described(),
            }
            for survey in self.surveys
        ]
        return fingerprint_of(
            periods=self.setting.labels, sites=self.setting.sites, surveys=surveys
        )

    def fingerprint(self) -> str:
        process, spec, names = self.process, self.spec.abundance, self.parameters.names
        rows = [process.rows[rate] for rate in process.predictors]
        rows += [survey.row for survey in self.surveys for _ in survey.predictors]
        means = self.parameters.means.items()
        return fingerprint_of(
            data=self.data_fingerprint(),
            dynamics=spec.dynamics if process.shape[2] > 1 or process.is_occupancy else None,
            gains=spec.gains and spec.gains.zero_inflated,
            generations=spec.generations,
            area=self.area,
            areas=self.areas,
            of_detections=[one.name for one in self.surveys if not one.counts_animals],
            max_sizes=[self.spec.surveys[s.name].max_size for s in self.surveys if s.has_groups],
            detection=[[survey.function, survey.radius] for survey in self.surveys],
            parameters=self.parameters.described(),
            means={names[at]: {names[k]: w for k, w in terms.items()} for at, terms in means},
            rates={
                one.name: {"rows": own, "design": _matrix_of(one)}
                for one, own in zip(self.predictors, rows, strict=True)
            },
            same_as={
                f"{name}.{key}": rate.same_as
                for name, survey in self.spec.surveys.items()
                for key, rate in dict(survey).items()
                if getattr(rate, "same_as", None)
            },
            distances=process.noise and process.noise.distances,
        )

    def work_fingerprint(self) -> str:
        return fingerprint_of(model=self.fingerprint(), guilds=self.setting.community.guilds)
