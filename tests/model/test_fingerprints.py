import numpy as np

from demoscape.model.individuals.loading import load_model
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from tests.support import small_study


def test_models_that_differ_only_in_where_a_cover_lies_are_not_the_same(tmp_path):
    def fingerprint(name, edge):
        cover = np.tile(np.arange(40) >= edge, (40, 1))
        write_raster(
            tmp_path / name, Grid(-200, -200, 20, 20, (40, 40), None), {"": cover}, "uint8"
        )
        layers = {"cover": {"file": tmp_path / name, "categorical": True}}
        study = small_study(1, landscape={"layers": layers}, population={"density": "~ cover"})
        return load_model(study, with_data=False).fingerprint()

    assert fingerprint("a.tif", 20) == fingerprint("b.tif", 20) != fingerprint("c.tif", 25)
