"""The catalogue: one named feature for each process, survey option and move.

A new entry in FEATURES is checked alone, and paired with every other that it can stand beside.
A new process also needs its density in `plain_population` or `plain_surveys`.
"""

from dataclasses import dataclass, field

import pandas as pd

from tests.exactness.field import AREAS, BENT, CAMERAS, DETECTORS, PLOTS, POINTS, ROUTES, STRAIGHT

DESIGNS = ("parents", "expected", "closed", "independent", "pool", "releases", "first-capture")
OPEN = ("parents", "expected")
ENTERING = (*OPEN, "closed", "independent")  # each animal is new at some time
UNMARKED = (*ENTERING, "pool")  # there are animals that were never seen
SURVIVING = (*OPEN, "releases", "first-capture")
REPEATED = (*SURVIVING, "independent", "pool")
AGEING = tuple(design for design in DESIGNS if design != "pool")
SEVERAL_SURVEYS = (*UNMARKED, "releases")


@dataclass(frozen=True)
class Feature:
    """Two features clash if they share no design, or give one key different values."""

    keys: dict = field(default_factory=dict)  # of the study, dotted
    terms: dict[str, str] = field(default_factory=dict)  # added to each rate that the study has
    designs: tuple[str, ...] = DESIGNS  # it is checked alone in the first
    priors: dict[str, str | None] = field(default_factory=dict)  # None keeps the default
    shuns: tuple[str, ...] = ()  # features that the package refuses beside it


def _kernel(key, kernel, designs, terms=None, **options):
    whole = {"kernel": kernel} | options
    terms = {f"{key}.{rate}": term for rate, term in (terms or {}).items()}
    return Feature({f"population.{key}": whole}, terms, designs)


def _kernels(name, key, designs):
    leaving = tuple(design for design in designs if design != "pool")  # which has persistence
    return {
        f"{name}-independent": _kernel(key, "independent", designs),
        f"{name}-normal": _kernel(key, "normal", designs),
        f"{name}-drift": _kernel(key, "normal", designs, {"scale": "cover"}, gradient="rain"),
        f"{name}-emigration": _kernel(key, "normal", leaving, gradient="elev", emigration=True),
        f"{name}-selection": _kernel(key, "selection", designs, {"preference": "elev"}),
        f"{name}-selection-exponential": _kernel(
            key, "selection", designs, {"preference": "rain"}, decay="exponential"
        ),
    }


def _traps(**options):
    return Feature({f"surveys.traps.{key}": value for key, value in options.items()})


def _family(parentage):
    keys = {"population.parentage": parentage, "population.unrecorded.parent": 0.2}
    return Feature(keys, designs=("parents",))


_PLOTS = {"kind": "plot-recaptures", "plots": PLOTS}
_BY_CLASS = (
    "survival",
    "recruitment",
    "fecundity",
    "arrival",
    "movement.scale",
    "natal_dispersal.scale",
    "traps.sigma",
    "plots.probability",
    "cameras.baseline",
    "searches.probability",
    "points.sigma",
    "walks.sigma",
    "listens.probability",
    "marks.sigma",
    "flights.home_range",
    "flights.baseline",
    "areas.sigma",
    "collars.sigma",
)
_WINDY = ("traps.baseline", "plots.probability", "cameras.baseline", "searches.probability")
_WINDY += ("points.availability", "points.sigma", "flights.sigma", "cameras.mark_read")
_WINDY += ("walks.sigma", "walks.probability", "listens.probability", "areas.baseline")


def _alone_and_beside_traps(name, survey, keys, designs=UNMARKED, **options):
    beside = {f"surveys.{survey}": keys}
    return {
        name: Feature(beside, designs=designs, **options),
        f"{name}-alone": Feature(beside | {"surveys.traps": None}, designs=designs, **options),
    }


_UNMARKED = {"kind": "unmarked-traps", "detectors": DETECTORS.iloc[::2], "occasions": 2}
_POINTS = {"kind": "point-counts", "points": POINTS, "distance_breaks": [0, 70, 130, 220]}
_POINTS |= {"intervals": [1, 1.5], "occasions": 2}
_FLIGHTS = {"kind": "transects", "truncation": 330.0, "occasions": 2}
_RESIGHTING = _UNMARKED | {"kind": "mark-resight", "captures": "to-be-simulated.csv"}
_RESIGHTING |= {"detector": "count", "mark_read": {}}
_MARKED_AT_TRAPS = {"surveys.traps.kind": "traps"}  # which clashes with having no traps
# So that read and unread marks often meet at one visit.
_CROWDED = {"cameras.sigma": "uniform(220, 320)", "cameras.baseline": "logitnormal(0.3, 0.3)"}
_MARKS = {"kind": "known-marks", "occasions": 1}
_WALKS = {"kind": "line-counts", "occasions": 2, "of": "expected", "lines": BENT}
_BANDS = {"distance_breaks": [0, 60, 130, 220]}
_LISTENS = {"kind": "detections", "points": POINTS, "truncation": 200.0, "probability": {}}
_LISTENS |= {"occasions": 2}
_SMOOTH = ("expected", "closed", "independent")
_COLLARS = {"kind": "telemetry", "collars": [3, 0, 2], "fixes_each": 3}
_AT_RANDOM = _COLLARS | {"collared": "at-random", "retention": 0.7}
_NOT_IDENTIFIED = _COLLARS | {"identified": False}
_OTHER_SIGMAS = ("weight", "bk", "b-period", "lures", "exponential", "hazard-rate")
_OTHER_SIGMAS += ("hazard-exponential",)


def _searches(detector, alone=False, **places):
    keys = {
        "surveys.areas": {"kind": "area-searches", "detector": detector, "occasions": 2} | places
    }
    return Feature(keys | ({"surveys.traps": None} if alone else {}), designs=SEVERAL_SURVEYS)


FEATURES = {
    # Designs.
    "parents": Feature(designs=("parents",)),
    "expected": Feature(designs=("expected",)),
    "closed": Feature(designs=("closed",)),
    "independent": Feature(terms={"density": "period"}, designs=("independent",)),
    "pool": Feature(terms={"arrival": "trend", "persistence": "trend"}, designs=("pool",)),
    "pool-estimated": Feature({"population.pool": None}, designs=("pool",)),
    "releases": Feature(designs=("releases",)),
    "nestlings": Feature({"population.juvenile_survival": {}}, designs=("releases",)),
    "first-capture": Feature(designs=("first-capture",)),
    "intervals": Feature({"intervals": [0.5, 1.7]}, {"survival": "trend"}, SURVIVING),
    "unsurveyed": Feature({"surveys.traps.occasions": [3, 0, 3]}, designs=REPEATED),
    # Traits.
    "sex": Feature({"population.unrecorded.sex": 0.4}, dict.fromkeys(_BY_CLASS, "sex")),
    "sex-in-density": Feature(terms={"density": "sex + sex:elev"}, designs=UNMARKED),
    "mothers": Feature({"population.recruitment.sex": "F"}, designs=OPEN),
    "age": Feature(
        {"population.age.oldest": 3, "population.unrecorded.age": 0.5},
        dict.fromkeys(("survival", "recruitment", "movement.scale", "traps.baseline"), "age"),
        AGEING,
    ),
    "poisson-age": Feature(
        {
            "population.age.oldest": 3,
            "population.age.initial": "poisson",
            "population.unrecorded.age": 0.5,
        },
        designs=ENTERING,
    ),
    "groups": Feature(
        {"population.groups": ["calving", "other"], "population.unrecorded.group": 0.3},
        dict.fromkeys(("survival", "persistence", "movement.scale", "traps.baseline"), "group"),
        ("pool", *AGEING),
    ),
    "adults-breed": Feature({"population.recruitment.min_age": 2}, designs=OPEN),
    "h2": Feature(terms={"traps.baseline": "h2", "plots.probability": "h2"}),
    "morph": Feature(
        {
            "population.covariates.morph": {"levels": ["dark", "pale", "red"]},
            "population.unrecorded.morph": 0.3,
        },
        {"traps.baseline": "morph", "survival": "morph"},
    ),
    "weight": Feature(
        {
            "population.covariates.weight": {"mean": 0.0, "sd": 1.0},
            "population.unrecorded.weight": 0.4,
        },
        dict.fromkeys(
            ("traps.baseline", "traps.sigma", "plots.probability", "areas.baseline", "areas.sigma"),
            "weight",
        ),
    ),
    # Rates.
    "layer": Feature(terms=dict.fromkeys(("density", "survival", "recruitment"), "elev")),
    "changing-layer": Feature(
        terms=dict.fromkeys(("density", "survival", "recruitment", "juvenile_survival"), "rain")
    ),
    "categories": Feature(terms=dict.fromkeys(("density", "survival", "recruitment"), "cover")),
    "abundance": Feature(
        terms=dict.fromkeys(("survival", "recruitment", "fecundity"), "N"), designs=("parents",)
    ),
    "local-density": Feature(
        {"population.local_density.radius": 330.0},
        dict.fromkeys(("survival", "recruitment", "fecundity"), "local_density"),
        ("parents",),
    ),
    "random-effects": Feature(
        terms=dict.fromkeys(("survival", "movement.scale", "traps.baseline"), "(1 | period)"),
        designs=REPEATED,
    ),
    "logistic-link": Feature(
        {"population.recruitment.link": "logistic"}, {"recruitment": "elev"}, OPEN
    ),
    "identity-link": Feature(
        {"population.recruitment.link": "identity"}, {"recruitment": "cover"}, OPEN
    ),
    "default-prior": Feature(
        terms={"survival": "elev"}, designs=SURVIVING, priors={"survival": None}
    ),
    # Comings and goings.
    "removals": Feature(
        {"population.removals": pd.DataFrame({"period": ["1", "1", "1", "2", "2"]})},
        designs=(*OPEN, "independent"),
    ),
    "immigration": Feature({"population.immigration": {}}, designs=OPEN),
    **_kernels("movement", "movement", (*SURVIVING, "pool")),
    **_kernels("natal", "natal_dispersal", (*OPEN, "releases")),
    # Families and competitors.
    "mother-caught": _family(parentage="mother-caught"),
    "parents-at-random": _family(parentage="at-random"),
    "fecundity": Feature(
        {
            "population.fecundity": {},
            "population.juvenile_survival": {},
            "population.recruitment.link": "log",  # so that it clashes with the other links
            "population.unrecorded.offspring": 0.3,
        },
        {"fecundity": "elev"},
        ("parents",),
    ),
    "two-species": Feature({"species.names": ["a", "b"]}, {"traps.sigma": "species"}, UNMARKED),
    "inhibition": Feature({"species.b.inhibition": "a"}, designs=ENTERING),
    # Surveys.
    "count": _traps(detector="count", competition="hazards"),
    "multi": _traps(detector="multi", competition="hazards"),
    "multinomial-logit": _traps(detector="multi", competition="multinomial-logit"),
    "exponential": _traps(detection="exponential"),
    "hazard-rate": _traps(detection="hazard-rate"),
    "hazard-halfnormal": _traps(detection="hazard-halfnormal"),
    "hazard-exponential": _traps(detection="hazard-exponential"),
    "deaths": Feature({"surveys.traps.deaths": True}, designs=AGEING),
    "effort": Feature(terms=dict.fromkeys(_WINDY, "wind")),
    "lures": Feature(terms=dict.fromkeys(("traps.baseline", "traps.sigma", "traps.shape"), "lure")),
    "b": Feature(terms={"traps.baseline": "b", "areas.baseline": "b"}),
    "bk": Feature(terms={"traps.baseline": "bk", "traps.sigma": "bk"}),
    "b-period": Feature(terms={"traps.sigma": "b_period"}),
    "bk-period": Feature(terms={"traps.baseline": "bk_period"}),
    "last-occasion": Feature(terms={"traps.baseline": "b_last + bk_last + occasion_trend"}),
    "detector-response": Feature(terms={"traps.baseline": "k"}, designs=UNMARKED),
    "two-surveys": Feature(
        {
            "surveys.cameras": {
                "kind": "traps",
                "detector": "count",
                "detectors": CAMERAS,
                "occasions": 1,
            }
        },
        designs=SEVERAL_SURVEYS,
    ),
    "plots": Feature({"surveys.plots": _PLOTS | {"occasions": 2}}, designs=SEVERAL_SURVEYS),
    "plots-alone": Feature(
        {"surveys.plots": _PLOTS | {"occasions": 2, "located": True}, "surveys.traps": None},
        designs=("releases", *UNMARKED),
    ),
    **_alone_and_beside_traps("unmarked", "cameras", _UNMARKED | {"detector": "proximity"}),
    "unmarked-sums": Feature(
        {"surveys.cameras": _UNMARKED | {"detector": "count", "sigma": {"same_as": "traps.sigma"}}},
        designs=UNMARKED,
        shuns=("weight", "bk", "b-period"),
    ),
    "unmarked-binary": Feature(
        {"surveys.cameras": _UNMARKED | {"detector": "proximity", "binary": True}}, designs=UNMARKED
    ),
    "resightings": Feature(
        {"surveys.cameras": _UNMARKED | {"detector": "count", "captures": "to-be-simulated.csv"}},
        designs=UNMARKED,
    ),
    **{
        name: Feature(
            _MARKED_AT_TRAPS | {"surveys.cameras": _RESIGHTING | keys},
            designs=UNMARKED,
            priors=_CROWDED,
        )
        for name, keys in {
            "mark-resight": {},
            "mark-resight-proximity": {"detector": "proximity"},
            "mark-resight-binary": {"detector": "proximity", "binary": True},
            "mark-resight-binary-sums": {"binary": True},
        }.items()
    },
    "known-marks": Feature(
        {"surveys.marks": _MARKS, "surveys.cameras": _RESIGHTING}, designs=UNMARKED
    ),
    "known-marks-alone": Feature(
        {"surveys.marks": _MARKS, "surveys.cameras": _RESIGHTING, "surveys.traps": None},
        designs=("closed", *UNMARKED),
    ),
    "known-marks-at-random": Feature(
        {
            "surveys.marks": _MARKS | {"at_random": True},
            "surveys.cameras": _RESIGHTING | {"detector": "proximity"},
            "surveys.traps": None,
        },
        designs=UNMARKED,
    ),
    **_alone_and_beside_traps("lines", "walks", _WALKS | _BANDS, _SMOOTH, shuns=("inhibition",)),
    **_alone_and_beside_traps(
        "lines-exact",
        "walks",
        _WALKS | {"truncation": 220.0, "detection": "hazard-rate", "probability": {}},
        _SMOOTH,
        shuns=("inhibition",),
    ),
    **_alone_and_beside_traps(
        "lines-realised",
        "walks",
        _WALKS | _BANDS | {"lines": STRAIGHT, "of": "realised", "probability": {}},
    ),
    **_alone_and_beside_traps(
        "detections", "listens", _LISTENS | {"sigma": {}}, _SMOOTH, shuns=("inhibition",)
    ),
    **_alone_and_beside_traps("detections-realised", "listens", _LISTENS | {"of": "realised"}),
    "points-exact": Feature(
        {"surveys.points": _POINTS | {"distance_breaks": None, "truncation": 220.0}},
        designs=_SMOOTH,
        shuns=("inhibition",),
    ),
    **_alone_and_beside_traps(
        "plot-counts", "searches", _PLOTS | {"kind": "plot-counts", "occasions": 2}
    ),
    **_alone_and_beside_traps("points", "points", _POINTS, _SMOOTH, shuns=("inhibition",)),
    **_alone_and_beside_traps("points-realised", "points", _POINTS | {"of": "realised"}),
    "one-species-counted": Feature(
        {
            "species.names": ["a", "b"],
            "surveys.points": _POINTS
            | {"of": "realised", "species": "b", "detection": "exponential"},
        },
        designs=UNMARKED,
    ),
    **_alone_and_beside_traps(
        "transects",
        "flights",
        _FLIGHTS | {"detection": {"otter": "halfnormal", "skymaster": "hazard-rate"}},
        ("pool", *ENTERING, "releases"),
        terms={"flights.baseline": "platform", "flights.preference": "rain"},
    ),
    "preference-as-density": Feature(
        {"surveys.flights": _FLIGHTS | {"preference": {"same_as": "density"}}},
        {"density": "elev"},
        ("pool", "parents", "closed"),
        shuns=("two-species", "inhibition", "one-species-counted", "independent"),
    ),
    "polygons": _searches("multi", plots=AREAS),
    "polygons-alone": _searches("count", alone=True, plots=AREAS),
    "routes": _searches("count", routes=ROUTES),
    "routes-alone": _searches("multi", alone=True, routes=ROUTES),
    "collars": Feature(
        {"surveys.collars": _COLLARS | {"collared": "at-capture", "retention": 0.7}},
        designs=ENTERING,
    ),
    "collars-alone": Feature(
        {"surveys.collars": _AT_RANDOM, "surveys.traps": None}, designs=ENTERING
    ),
    "collars-selecting": Feature(
        {
            "surveys.traps.detection": "hazard-halfnormal",
            "surveys.collars": _AT_RANDOM
            | {"preference": {"same_as": "traps.baseline", "formula": "~ elev"}},
        },
        {"traps.baseline": "elev"},
        ENTERING,
    ),
    "collars-unidentified": Feature(
        {"surveys.collars": _NOT_IDENTIFIED | {"sigma": {"same_as": "traps.sigma"}}},
        designs=SEVERAL_SURVEYS,
        shuns=_OTHER_SIGMAS,
    ),
    "collars-unidentified-selecting": Feature(
        {"surveys.collars": _NOT_IDENTIFIED | {"preference": {"formula": "~ rain"}}},
        designs=SEVERAL_SURVEYS,
    ),
}

# The same mathematics as a feature above, in forms that only the marginal engine tells apart.
VARIANTS = {
    f"{name}-emigration-alone": _kernel(key, "normal", OPEN, emigration=True)
    for name, key in (("movement", "movement"), ("natal", "natal_dispersal"))
} | {
    f"movement-{decay}-by-place": _kernel(
        "movement",
        "selection",
        SURVIVING,
        {"scale": "cover + trend", "preference": "elev"},
        decay=decay,
    )
    for decay in ("normal", "exponential")
}

VARIANTS["pool-deaths"] = Feature({"surveys.traps.deaths": True}, designs=("pool",))

# Many features at once, for what goes wrong only among three or more.
MIXTURES = [
    "sex+mothers+age+abundance+local-density+natal-drift+movement-normal+immigration+removals",
    "sex+natal-emigration+movement-emigration+intervals+immigration+deaths+removals+layer",
    "expected+sex+changing-layer+natal-selection+movement-drift+immigration+intervals",
    "expected+adults-breed+layer+natal-emigration+movement-normal",
    "expected+sex-in-density+changing-layer+natal-independent+movement-independent",
    "nestlings+natal-normal+movement-selection+plots-alone+sex+effort+weight",
    "nestlings+natal-drift+age+plots+deaths",
    "first-capture+movement-emigration+multi+h2+bk+effort+deaths+weight",
    "multi+b+bk+b-period+bk-period+effort+lures+hazard-rate+weight+deaths+two-surveys",
    "independent+sex-in-density+count+bk+effort+h2+removals+random-effects",
    "fecundity+mother-caught+sex+mothers+adults-breed+age+local-density+natal-drift+movement-normal",
    "fecundity+parents-at-random+natal-emigration+immigration+abundance+deaths+removals+inhibition",
    "inhibition+natal-normal+movement-normal+local-density+removals",
    "inhibition+independent+layer+two-species",
    "expected+points-realised+sex+effort+layer",
    "closed+one-species-counted",
    "inhibition+expected+movement-normal+immigration",
    "pool+groups+movement-selection+layer+weight+plots",
    "unmarked+plot-counts+points-realised+sex+effort+movement-normal+deaths+removals",
    "pool+groups+movement-independent+transects-alone+changing-layer",
    "expected+sex+age+h2+changing-layer+immigration+intervals+two-surveys+deaths+effort",
    "known-marks+sex+effort+movement-normal+deaths",
    "closed+lines-realised+sex+effort",
    "lines-exact+detections+sex+effort+changing-layer",
    "points+sex+effort+changing-layer+movement-normal+immigration",
    "expected+polygons+collars+sex+b+effort+weight+movement-normal+deaths",
    "pool+groups+movement-independent+preference-as-density+changing-layer+unmarked-binary",
]
