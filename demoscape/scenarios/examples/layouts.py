"""What the designs of several examples share."""

import numpy as np
import pandas as pd

from demoscape.study.geo.grid import Grid


def detector_grid(columns: int, rows: int, spacing: float, corner: float = 0) -> pd.DataFrame:
    row, column = np.divmod(np.arange(rows * columns), columns)
    names = [f"{chr(ord('A') + r)}{c + 1:02}" for r, c in zip(row, column, strict=True)]
    return pd.DataFrame(
        {"detector": names, "x": corner + spacing * column, "y": corner + spacing * row}
    )


def coordinates(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    x, y = grid.centres(np.ones(grid.shape, bool)).T
    return x.reshape(grid.shape), y.reshape(grid.shape)
