from scipy import stats

from tests.support import detector_grid, fitted, small_study

# Only density is unknown, and sigma is so wide that every animal has the same chance of capture.
# The number caught is then Poisson, and a gamma prior gives a gamma posterior.
TINY = small_study(
    1,
    landscape={"buffer": 100},
    surveys={"traps": {"detectors": detector_grid(1), "occasions": 1}},
    fixed={"traps.baseline": 0.5, "traps.sigma": 1e9},
    priors={"density": "gamma(2, 0.002)"},
    values={"density": 600},
)
NARROW = {
    "density": "lognormal(4, 0.5)",
    "traps.baseline": "beta(3, 7)",
    "traps.sigma": "uniform(30, 90)",
}


def abc(study, **options):
    return fitted(study, **({"method": "abc", "ess": 60} | options))


def caught_and_exposure(run):
    """Of TINY."""
    return len(run._model.observations.names), 0.5 * run._model.setting.habitat.area


def exact_density(run):
    caught, exposure = caught_and_exposure(run)
    return stats.gamma(2 + caught, scale=1 / (0.002 + exposure))
