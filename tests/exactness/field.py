"""The tiny study area, and the tables that a field crew would bring back from it."""

import geopandas
import numpy as np
import pandas as pd
import shapely

# The corner is away from the origin and the grid is not square, so that slips in either show.
LEFT, BOTTOM, CELL = 1000.0, 5000.0, 200.0
ROWS, COLUMNS = 6, 7
CELL_AREA = CELL**2 / 1e6

HABITAT = np.ones((ROWS, COLUMNS), bool)
HABITAT[2, 3:5] = False  # a lake
HABITAT[5, 0] = False

_ROW, _COLUMN = np.indices(HABITAT.shape)
_X, _Y = LEFT + (_COLUMN + 0.5) * CELL, BOTTOM + (_ROW + 0.5) * CELL
CENTRES = np.column_stack([_X[HABITAT], _Y[HABITAT]])
IMAGES = {
    "elev": 0.3 * (_COLUMN - 2.5) + 0.5 * np.sin(_ROW + 0.4 * _COLUMN),
    "cover": np.where((_ROW + _COLUMN // 2) % 3 == 0, "scrub", "forest"),
} | {f"rain{n}": np.cos(0.9 * _ROW + 2 * n) + 0.2 * (n - 2) * (_COLUMN - 3) for n in (1, 2, 3)}


def squares(centres, **columns):
    corners = np.hstack([centres - CELL / 2, centres + CELL / 2])
    return geopandas.GeoDataFrame(columns, geometry=shapely.box(*corners.T))


CELLS = squares(CENTRES, **{name: image[HABITAT] for name, image in IMAGES.items()})
LAYERS = {
    "elev": {"file": CELLS, "column": "elev"},
    "cover": {"file": CELLS, "column": "cover"},
    "rain": {"file": CELLS, "column": "rain{period}"},
}

# D06 stands in the lake, and D11 beyond the edge.
DETECTORS = pd.DataFrame(
    {
        "detector": [f"D{n:02}" for n in range(1, 12)],
        "x": LEFT + np.array([210, 520, 830, 260, 480, 700, 1090, 330, 640, 950, 1430]),
        "y": BOTTOM + np.array([190, 230, 170, 540, 610, 490, 560, 900, 860, 930, 700]),
        "lure": [0.0, 1.0, -0.5, 0.3, 0.0, -1.0, 1.0, 0.5, -0.3, 0.0, 0.8],
    }
)
CAMERAS = DETECTORS.iloc[[1, 4, 6, 9]].assign(x=lambda table: table["x"] + 150)

POINTS = DETECTORS.iloc[[0, 2, 4, 6, 8, 9]].rename(columns={"detector": "point"})
PLACES = dict.fromkeys(("traps", "unmarked-traps"), "detector") | {"transects": "line"}
PLACES |= dict.fromkeys(("plot-recaptures", "plot-counts"), "plot") | {"point-counts": "point"}
PLACES |= {"area-searches": "plot", "telemetry": "collar"}
PLACES |= {"mark-resight": "detector", "detections": "point", "line-counts": "line"}
PLACES |= {"known-marks": "mark"}

_PLOT_OF = np.select(
    [(_ROW < 2) & (_COLUMN < 4), (_ROW > 2) & (_COLUMN > 0) & (_COLUMN < 4), _COLUMN > 4],
    ["south", "north", "east"],
    "",
)
PLOT_OF = _PLOT_OF[HABITAT]
PLOTS = squares(CENTRES[PLOT_OF != ""], plot=PLOT_OF[PLOT_OF != ""])


def _placed(points):
    return np.add(points, (LEFT, BOTTOM))


# One is hollow and runs clockwise, one has two parts and a notch, and one reaches past the habitat.
AREAS = geopandas.GeoDataFrame(
    {"plot": ["hollow", "notched", "round"]},
    geometry=[
        shapely.Polygon(
            _placed([(100, 100), (150, 560), (640, 500), (600, 100)]),
            [_placed([(300, 250), (450, 250), (380, 400)])],
        ),
        shapely.MultiPolygon(
            [
                shapely.Polygon(
                    _placed([(200, 700), (700, 700), (450, 850), (700, 1100), (200, 1050)])
                ),
                shapely.box(*_placed([(800, 100), (1000, 300)]).ravel()),
            ]
        ),
        shapely.Point(_placed((1220, 800))).buffer(260, quad_segs=5),
    ],
)
ROUTES = geopandas.GeoDataFrame(
    {"route": ["bent", "broken"]},
    geometry=[
        shapely.LineString(_placed([(-50, 250), (600, 330), (600, 600), (900, 1000)])),
        shapely.MultiLineString(
            [_placed([(150, 1050), (500, 800)]), _placed([(900, 500), (1350, 130)])]
        ),
    ],
)


def place_of(survey):
    """The column that says where, in a survey's tables."""
    return "route" if "routes" in survey else PLACES[survey["kind"]]


def layers_at(t):
    """The numeric ones, by cell."""
    return {"elev": IMAGES["elev"][HABITAT], "rain": IMAGES[f"rain{t + 1}"][HABITAT]}


def cell_of(points):
    """The habitat cell of each point, which must have one."""
    inside = (abs(np.asarray(points)[..., None, :] - CENTRES) <= CELL / 2).all(-1)
    assert inside.any(-1).all(), "a centre lies outside the habitat"
    return inside.argmax(-1)


def effort_table(place, names, occasions):
    """Uneven effort, with some places idle on some occasions, and the wind on each."""
    rows = [
        (name, str(t + 1), k + 1, [1, 0.5, 2, 0, 1][(n + 2 * k + t) % 5], [-1, 0.5, 0.5][k - t])
        for t, count in enumerate(occasions)
        for k in range(count)
        for n, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=[place, "period", "occasion", "effort", "wind"])


def lines(occasions):
    """A bent line and a slanting one, which cross, and shift from one day to the next."""
    courses = {
        ("bent", "otter"): [(-50, 250), (600, 330), (900, 1000)],
        ("slant", "skymaster"): [(150, 1050), (1350, 130)],
    }
    rows = [
        (line, str(t + 1), k + 1, LEFT + x, BOTTOM + y + 170 * k, platform, (t + k + n) % 3 - 1)
        for t, count in enumerate(occasions)
        for k in range(count)
        for (line, platform), course in courses.items()
        for n, (x, y) in enumerate(course)
    ]
    return pd.DataFrame(rows, columns=["line", "period", "occasion", "x", "y", "platform", "wind"])


# The first starts beyond the edge, and the second crosses the lake.
STRAIGHT = pd.DataFrame(
    {
        "line": ["a", "a", "b", "b", "c", "c", "c"],
        "x": LEFT + np.array([-90, 560, 420, 1250, 300, 500, 900]),
        "y": BOTTOM + np.array([130, 310, 380, 690, 1100, 1000, 800]),
    }
)
BENT = STRAIGHT.assign(y=STRAIGHT["y"] - [0, 0, 0, 0, 0, 260, 0])


def list_of_marks(periods):
    """Five, of which two were put on at one place, and two in the second period if there is one."""
    marks = DETECTORS.iloc[[4, 1, 4, 8, 6]][["x", "y"]]
    period = ["1"] * 3 + [str(min(periods, 2))] * 2
    return marks.assign(individual=list("abcde"), period=period)


def marked_animals(nestlings):
    """Sixteen animals, with some traits left blank."""
    n = np.arange(16)
    return pd.DataFrame(
        {
            "individual": [f"M{k:02}" for k in n],
            "period": np.where(n < 11, "1", "2"),
            "sex": np.array(["F", "M", ""])[n % 3],
            "morph": np.array(["dark", "pale", "", "red"])[n % 4],
            "age": n // 2 % 3 + (not nestlings),
            "weight": np.round(np.sin(n), 2),
        }
    )


def releases(nestlings):
    animals = marked_animals(nestlings)
    places = CENTRES[7 * animals.index % len(CENTRES)] + (35, -60)
    weight = animals["weight"].where(animals.index % 3 > 0)
    return animals.assign(x=places[:, 0], y=places[:, 1], weight=weight)


def first_captures(occasions, effort, deaths):
    """One capture of each marked animal, and a second of some, wherever a detector was run."""
    rows = []
    for n, animal in enumerate(marked_animals(nestlings=False).to_dict("records")):
        period = animal["period"] if occasions[int(animal["period"]) - 1] else "1"
        for occasion in [1 + n % 2, 3][: 1 + (n % 3 == 0)]:
            running = DETECTORS["detector"]
            if effort is not None:
                then = effort[(effort["period"] == period) & (effort["occasion"] == occasion)]
                running = then["detector"][then["effort"] > 0]
            detector = running.iloc[(n + occasion // 3 * (n % 2)) % len(running)]
            fate = "dead" if deaths and n == 4 else "released"
            rows.append(
                animal
                | {"period": period, "occasion": occasion, "detector": detector, "fate": fate}
            )
    return pd.DataFrame(rows)
