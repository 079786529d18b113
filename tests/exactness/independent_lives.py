"""The studies of the catalogue that the marginal engine can fit."""

from tests.exactness.features import FEATURES, VARIANTS
from tests.exactness.studies import is_possible

# Every feature of the catalogue is here, or in NOT_COVERED: a test holds that.
NOT_COVERED = {
    *("parents", "pool", "pool-estimated", "releases", "nestlings", "first-capture", "weight"),
    *("abundance", "local-density", "removals", "mother-caught", "parents-at-random", "fecundity"),
    *("two-species", "inhibition", "one-species-counted", "resightings", "preference-as-density"),
    *(
        f"{who}-{kernel}"
        for who in ("movement", "natal")
        for kernel in ("independent", "drift", "emigration")
    ),
    *(name for name in FEATURES if name.startswith(("plot", "unmarked", "points", "transects"))),
}
COVERED = [name for name in FEATURES | VARIANTS if name not in NOT_COVERED]
_DESIGNS = "expected", "closed", "independent"
ALONE = [name if name in _DESIGNS else f"expected+{name}" for name in COVERED]
MIXTURES = [
    "closed+multi+b+bk+b-period+bk-period+effort+lures+hazard-rate+deaths+two-surveys",
    "closed+sex-in-density+h2+exponential+multinomial-logit+categories",
    "independent+sex-in-density+count+bk+effort+h2+random-effects",
    "expected+sex+age+h2+changing-layer+immigration+intervals+two-surveys+deaths+effort",
    "expected+sex+changing-layer+natal-normal+movement-selection-exponential+immigration+intervals+b",
    "expected+adults-breed+poisson-age+layer+natal-selection+movement-normal+bk+deaths+unsurveyed",
]
IN_CI = ALONE + MIXTURES
_PAIRS = [
    name
    for n, one in enumerate(COVERED)
    for other in COVERED[n + 1 :]
    if is_possible(
        name := f"{one}+{other}" if {one, other} & {*_DESIGNS} else f"expected+{one}+{other}"
    )
]
PAIRS = [name for name in _PAIRS if name not in IN_CI]
