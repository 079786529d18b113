"""Maps of what the formulas predict between the sites, where they use nothing but layers."""

import numpy as np
from numpy.typing import NDArray

from demoscape.abundance import dynamics as d
from demoscape.abundance.dynamics import GainsFail, Mixture, SiteDynamics
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.sections import Map
from demoscape.study.formulas.parameters import finite
from demoscape.study.formulas.predictor import Predictor

_OF_ONE_RATE = Mixture.POISSON, Mixture.BERNOULLI
_OF_TURNOVER = d.COLONISATION, d.EXTINCTION
_BY_PERIOD = "density", "abundance", "occupancy", "richness"
_DRAWS, _FEWEST_DRAWS = 200, 30
_EFFORT = 2e8  # numbers worked out for all the maps, unless that is too few draws


def _in_cells(model: SiteModel, predictor: Predictor, period: int) -> Predictor | None:
    """None unless the cells have all that the rate depends on."""
    setting, design, habitat = model.setting, predictor.design, model.setting.habitat
    if design is None or habitat is None:
        return None
    cells = len(habitat.centres)
    values: dict[str, NDArray] = dict(zip("xy", habitat.centres.T, strict=True))
    values |= {
        "trend": np.full(cells, period),
        "period": np.full(cells, setting.labels[period], object),
    }
    for name, layer in setting.layers.items():
        own = layer.in_cells(habitat)
        values[name] = own[min(period, len(own) - 1)]
    needed = {name for column in design.columns if not column.group for name in column.names}
    return predictor.at(values, cells) if needed <= values.keys() else None


def _chance_of_any(start: int, mean: NDArray, spread: NDArray) -> NDArray[np.float64]:
    if start == Mixture.BERNOULLI:
        return mean
    if start == Mixture.NEGATIVE_BINOMIAL:
        return -np.expm1(-spread * np.log1p(mean / spread))
    return -np.expm1(-mean) * (1 - spread)


class _Surfaces:
    """One draw's maps, each as [band, species, cell]."""

    def __init__(self, model: SiteModel) -> None:
        self.model, self.process, labels = model, model.process, model.setting.labels
        self.rates: dict[int, list[Predictor]] = {}
        for rate, one in self.process.predictors.items():
            timed = bool(one.design and one.design.formula.names & {"period", "trend"})
            timed |= any(len(layer.images) > 1 for layer in model.setting.layers.values())
            periods = range(len(labels) - 1 if rate >= d.SURVIVAL and timed else 1)
            if all(own := [_in_cells(model, one, period) for period in periods]):
                self.rates[rate] = own  # type: ignore[assignment]
        # Only here does the last period's abundance follow from the formulas alone.
        plain = self.process.failing == GainsFail.NEVER and not model.spec.abundance.noise
        self.carried = (
            plain and self.process.dynamics == SiteDynamics.EXPECTED and d.GROWTH in self.rates
        )
        self.follows_occupancy = self.process.is_occupancy and {*_OF_TURNOVER} <= {*self.rates}
        self.bands = [labels[0], *labels[-1:] * (self.carried or self.follows_occupancy)]

    def at(self, coefficients: NDArray) -> dict[str, NDArray]:
        process, found = self.process, {}
        rates = {
            r: np.array([p.values(coefficients) for p in own]) for r, own in self.rates.items()
        }
        if d.INITIAL in rates and (d.SPREAD in rates or process.start in _OF_ONE_RATE):
            first, spread = rates[d.INITIAL][0], rates.get(d.SPREAD, np.zeros(1))[0]
            means = [first * (1 - spread * (process.start == Mixture.ZERO_INFLATED))]
            present = [_chance_of_any(process.start, first, spread)]
            if self.carried:
                steps = (process.shape[2] - 1) * process.generations
                means.append(first * np.exp(steps * np.log(rates[d.GROWTH]).mean(0)))
                present.append(-np.expm1(-means[-1]))
            if self.follows_occupancy:
                later = first
                for n in range(process.shape[2] - 1):
                    fills, empties = (rates[r][min(n, len(rates[r]) - 1)] for r in _OF_TURNOVER)
                    later = later * (1 - empties) + (1 - later) * fills
                means, present = [first, later], [first, later]
            area = None if process.is_occupancy else self.model.area
            name = "occupancy" if process.is_occupancy else "density" if area else "abundance"
            found[name] = np.array(means) / (area or 1)
            if process.shape[0] > 1:
                found["richness"] = np.sum(present, 1, keepdims=True)
        is_exponential = process.dynamics in (SiteDynamics.EXPONENTIAL, SiteDynamics.EXPECTED)
        for rate in range(d.SURVIVAL, d.NOISE):
            if rate in rates:
                own = np.log(rates[rate]) if rate == d.GROWTH and is_exponential else rates[rate]
                found[process.predictors[rate].name] = own.mean(0, keepdims=True)
        return found


def make_site_maps(model: SiteModel, posterior: Posterior) -> dict[str, Map]:
    """Under names such as `density`, `richness`, `OVEN.growth`."""
    setting, habitat = model.setting, model.setting.habitat
    if habitat is None or not setting.layers:
        return {}
    surfaces = _Surfaces(model)
    effort = sum(map(len, surfaces.rates.values())) * len(habitat.centres) * len(setting.community)
    count = int(np.clip(_EFFORT / (10 * effort + 1), _FEWEST_DRAWS, _DRAWS))
    drawn = finite(posterior.some_coefficients(count))
    sums: dict[str, NDArray] = {}
    with np.errstate(all="ignore"):
        for coefficients in drawn:
            for name, own in surfaces.at(coefficients).items():
                sums[name] = sums.get(name, 0) + np.array([own, own**2]) / len(drawn)
    names = setting.community.names
    maps = {}
    for name, (mean, squares) in sums.items():
        sd = np.sqrt(np.maximum(squares - mean**2, 0))
        bands = surfaces.bands if name in _BY_PERIOD else ["mean"]
        for n in range(mean.shape[1]):
            full_name = f"{names[n]}.{name}" if mean.shape[1] > 1 else name
            maps[full_name] = Map(bands, mean[:, n], sd[:, n])
    return maps
