"""The simulated studies that the benchmarks use."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio

import demoscape

# The design of Chandler & Clark (2014), marking in each of five years. See peers/open.jags.
SMALL_OPEN = {
    "periods": {"first": 1, "last": 5},
    "landscape": {"extent": [0, 0, 1000, 1000], "cell": 50},
    "surveys": {
        "traps": {
            "kind": "traps",
            "detector": "proximity",
            "layout": {"rows": 7, "columns": 7, "spacing": 116.67},
            "occasions": 5,
        }
    },
    "priors": {
        "density": "uniform(0, 200)",
        "survival": "uniform(0, 1)",
        "recruitment": "uniform(0, 1)",
        "traps.baseline": "uniform(0, 1)",
        "traps.sigma": "uniform(0, 300)",
    },
    "values": {
        "density": 50,
        "survival": 0.8,
        "recruitment": 0.2,
        "traps.baseline": 0.2,
        "traps.sigma": 50,
    },
}


def crowded(animals: int, periods: int) -> dict:
    """A steady population that moves, and whose survival falls with its five or so neighbours."""
    side = 1000 * math.sqrt(animals / 156.25)
    return {
        "landscape": {"extent": [0, 0, side, side], "cell": side / 200},
        "population": {
            "survival": "~ local_density",
            "local_density": {"radius": 100},
            "movement": "normal",
            "natal_dispersal": {"kernel": "normal", "scale": "~ 1"},
        },
        "values": {
            "density": 156.25,
            "survival": 0.85,
            "survival[local_density]": -0.0022,
            "recruitment": 0.2,
            "movement.scale": 60,
            "natal_dispersal.scale": 60,
        },
        "forecast": {"horizon": periods, "trajectories": 1, "max_animals": animals * 3 // 2},
    }


def trapped(animals: int, periods: int, recruits_from: str = "parents") -> dict:
    """An open population that is steady on average, with four detectors for each animal alive."""
    side = 2000 * round(math.sqrt(4 * animals))
    return {
        "periods": {"first": 1, "last": periods},
        "landscape": {"extent": [0, 0, side, side], "cell": 1000},
        "population": {"recruitment": {"formula": "~ 1", "from": recruits_from}},
        "surveys": {
            "snares": {
                "kind": "traps",
                "detector": "proximity",
                "layout": {"spacing": 2000},
                "occasions": 5,
            }
        },
        "values": {
            "density": 1e6 * animals / side**2,
            "survival": 0.8,
            "recruitment": 0.2,
            "snares.baseline": 0.1,
            "snares.sigma": 1400,
        },
    }


def counted(sites: int) -> dict:
    names = np.arange(sites)
    visits = pd.MultiIndex.from_product([names, range(1, 9), range(1, 4)])
    counts = visits.to_frame(False, ["site", "period", "visit"]).assign(count=0)
    return {
        "periods": {"first": 1, "last": 8},
        "sites": {"table": pd.DataFrame({"site": names})},
        "abundance": {"dynamics": "constant"},
        "surveys": {"visits": {"kind": "counts", "counts": counts}},
        "values": {"initial": 4, "survival": 0.7, "recruitment": 1.2, "visits.probability": 0.4},
    }


def pedigree(times: int, folder: Path) -> dict:
    """That example, with so many mirrored copies of its square, in as compact a block as can be."""
    study = tomllib.loads(demoscape.example("pedigree", folder / "example").read_text("utf-8"))
    rows = max(n for n in range(1, math.isqrt(times) + 1) if times % n == 0)
    columns, path = times // rows, folder / "quality.tif"
    with rasterio.open(folder / "example/quality.tif") as one:
        image = np.pad(one.read(1), ((0, (rows - 1) * 50), (0, (columns - 1) * 50)), "symmetric")
        corner = rasterio.Affine(100, 0, 0, 0, -100, 5000 * rows)
        profile = one.profile | {"height": 50 * rows, "width": 50 * columns, "transform": corner}
    with rasterio.open(path, "w", **profile) as tiled:
        tiled.write(image, 1)
    study["landscape"] |= {
        "extent": [0, 0, 5000 * columns, 5000 * rows],
        "layers": {"quality": str(path)},
    }
    traps = study["surveys"]["traps"]
    east, north = (
        (5000 * np.arange(count)[:, None] + 520 + 360 * np.arange(12)).ravel()
        for count in (columns, rows)
    )
    places = pd.MultiIndex.from_product([east, north]).to_frame(False, ["x", "y"])
    study["surveys"]["traps"] = {key: traps[key] for key in ("kind", "detector", "occasions")} | {
        "detectors": places.reset_index(names="detector")
    }
    del study["designs"]
    return study


def at_its_ceiling(horizon: int, trajectories: int, is_inbred: bool) -> dict:
    """A life table that holds about 500 animals, and bears about 300 young a year."""
    table = {"survival": [0.55, 0.75, 0.85], "survival_sd": [0.1, 0.05, 0.03], "oldest": 15}
    table |= {"breeding_ages": [2, 15], "breeding": 0.8, "breeding_sd": 0.1}
    table |= {"litter": {"1": 0.3, "2": 0.4, "3": 0.3}}
    population = {"life_table": table, "start": 500, "capacity": {"ceiling": 500, "sd": 20}}
    population |= {"inbreeding": 6.29} if is_inbred else {}
    return {
        "population": population,
        "forecast": {"horizon": horizon, "trajectories": trajectories},
    }
