"""The studies of the catalogue that the marginal engine can fit."""

import itertools

from tests.exactness.features import DESIGNS, FEATURES, VARIANTS
from tests.exactness.studies import design_of, is_possible

# Every feature of the catalogue is here, or in NOT_COVERED: a test holds that.
NOT_COVERED = {
    *("parents", "abundance", "local-density", "removals", "mother-caught", "parents-at-random"),
    *("fecundity", "inhibition", "one-species-counted", "resightings"),
    *(name for name in FEATURES if name.startswith(("plot-counts", "unmarked", "points-realised"))),
    *(name for name in FEATURES if name.startswith(("mark-resight", "known-marks"))),
    *(name for name in FEATURES if name.startswith(("lines-realised", "detections-realised"))),
}
COVERED = [name for name in FEATURES | VARIANTS if name not in NOT_COVERED]


def _with_independent_lives(name):
    """The study of those features, unless they clash or need parents."""
    if design_of(name) != "parents":
        return name if is_possible(name) else None
    others = (f"{design}+{name}" for design in DESIGNS[1:])
    return next(filter(is_possible, others), None)


ALONE = list(map(_with_independent_lives, COVERED))
MIXTURES = [
    "closed+multi+b+bk+b-period+bk-period+effort+lures+hazard-rate+deaths+two-surveys",
    "closed+multi+b+last-occasion+detector-response+effort+deaths",
    "closed+sex-in-density+h2+exponential+multinomial-logit+categories",
    "independent+sex-in-density+count+bk+effort+h2+random-effects",
    "expected+sex+age+h2+changing-layer+immigration+intervals+two-surveys+deaths+effort",
    "expected+sex+changing-layer+natal-normal+movement-selection-exponential+immigration+intervals+b",
    "expected+adults-breed+poisson-age+layer+natal-selection+movement-normal+bk+deaths+unsurveyed",
    "expected+two-species+sex+changing-layer+natal-drift+movement-independent+immigration+points",
    "nestlings+natal-normal+movement-selection+plots-alone+sex+effort+weight",
    "nestlings+natal-drift+age+plots+deaths+intervals",
    "first-capture+movement-emigration+multi+h2+bk+effort+deaths+weight",
    "first-capture+movement-selection+sex+b",
    "pool+groups+movement-selection+layer+weight+plots",
    "pool+groups+movement-independent+transects-alone+changing-layer",
    "expected+polygons+collars+sex+b+effort+movement-emigration+deaths",
    "closed+routes+collars-selecting+weight",
    "pool-estimated+two-species+movement-normal+b",
]
IN_CI = ALONE + MIXTURES
_PAIRS = (_with_independent_lives("+".join(pair)) for pair in itertools.combinations(COVERED, 2))
PAIRS = [name for name in dict.fromkeys(_PAIRS) if name and name not in IN_CI]

# Lives that depend on each other through their numbers, which its MCMC corrects for.
CORRECTED_IN_CI = [
    "parents",
    "abundance+sex+mothers+layer+movement-normal+immigration+intervals+deaths",
    "abundance+two-species+age+adults-breed+sex-in-density+changing-layer+logistic-link",
]
_UNCORRECTED = ("identity-link", "movement-emigration", "natal-")
CORRECTED = [
    name
    for feature in COVERED
    if not feature.startswith(_UNCORRECTED) and is_possible(name := f"abundance+{feature}")
] + ["abundance+natal-independent", "parents+movement-emigration"]
