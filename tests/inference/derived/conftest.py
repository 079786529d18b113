import numpy as np
import pytest

import demoscape
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from tests.support import QUIET, small_study

GRID = Grid(-200, -200, 20, 20, (40, 40), None)
EAST = np.tile(np.arange(40.0) * 10, (40, 1))


@pytest.fixture(scope="session")
def moved(tmp_path_factory):
    """A posterior by sex, period and a layer, opened after its inputs were deleted."""
    folder = tmp_path_factory.mktemp("moved")
    write_raster(folder / "east.tif", GRID, {"east": EAST}, "float32")
    study = small_study(
        landscape={"layers": {"east": folder / "east.tif"}},
        population={
            "survival": "~ sex + scale(east)",
            "recruitment": {"formula": "~ trend", "from": "expected"},
        },
        surveys={"traps": {"sigma": "~ sex", "baseline": "~ period"}},
        intervals=[1, 2],
        values={"survival[scale(east)]": 1, "survival[sex=M]": -0.5, "sex_ratio": 0.5}
        | {"recruitment[trend]": 0, "traps.sigma[sex=M]": 0.2}
        | {"traps.baseline[period=2002]": 0, "traps.baseline[period=2003]": 0.3},
    )
    tables = demoscape.simulate(study, seed=1).tables
    demoscape.fit(study, folder / "run", tables=tables, seed=1, ess=100, **QUIET)
    (folder / "east.tif").unlink()
    return demoscape.open_run(folder / "run")
