"""How often each move was accepted after warm-up, and how long it took."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class MoveStatistics:
    totals: dict[str, list[float]] = field(default_factory=dict)  # seconds, proposals, acceptances

    def add(self, move: str, seconds: float, proposed: float = 0, accepted: float = 0) -> None:
        totals = self.totals.get(move) or self.totals.setdefault(move, [0.0, 0.0, 0.0])
        totals[0] += seconds
        totals[1] += proposed
        totals[2] += accepted


def move_table(chains: Iterable[MoveStatistics]) -> list[dict[str, Any]]:
    """Over all chains, the slowest move first. An exact draw proposes nothing, and has no rate."""
    pooled = MoveStatistics()
    for chain in chains:
        for move, totals in chain.totals.items():
            pooled.add(move, *totals)
    whole = np.sum([seconds for seconds, *_ in pooled.totals.values()])
    rows = [
        {
            "move": move,
            "proposals": round(proposed),
            "acceptance": round(accepted / proposed, 4) if proposed else None,
            "seconds": round(seconds, 4),
            "share_of_time": round(float(seconds / whole), 4),
        }
        for move, (seconds, proposed, accepted) in pooled.totals.items()
    ]
    return sorted(rows, key=lambda row: -pooled.totals[str(row["move"])][0])
