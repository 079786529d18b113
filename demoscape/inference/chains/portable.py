"""What a checkpoint holds of MCMC chains for every release: plain numbers under fixed names.

docs/checkpoints.md describes it. Nothing here may follow the sampler's classes, and a change to
what is written needs a new `CHECKPOINT_FORMAT` and a migration.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray]


@dataclass
class Sample:
    """All that the chains have drawn since warm-up."""

    draws: NDArray[np.float64]  # [chain, draw, name], of the first `done` sweeps, thinned
    coefficients: NDArray[np.float64] | None  # their parameters on the link scale; not in format 2
    pending: NDArray[np.float64]  # [chain, sweep, name] since then, with parameters as coefficients
    snapshots: list[dict[int, Arrays]]  # of each chain, by sweep
    tallies: list[Arrays]  # of each chain: sums over all those sweeps
    done: int
    wanted: int  # the sweep at which the stopping rule is next checked
    thinning: int
    snapshot_every: int

    @property
    def sweeps(self) -> int:
        return self.done + self.pending.shape[1]


@dataclass
class PortableChains:
    release: str  # that last moved them
    names: list[str]
    positions: list[Arrays]  # of each chain
    warm_up: int  # sweeps, since they were started or last rebuilt
    rebuilds: list[dict[str, Any]]  # the `release`, `warm_up` and `sweeps` that each one found
    sample: Sample | None  # None until the first warm-up is over
    # The sampler's own objects, which mean something only to the release that made them.
    exact: dict[str, Any] | None = None


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": values for name, values in arrays.items()}


def _within(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}/"
    return {name.removeprefix(start): v for name, v in arrays.items() if name.startswith(start)}


def _joined(snapshots: list[dict[int, Arrays]]) -> Arrays:
    """End to end, since thousands of small members would be slow to write."""
    flat = [(chain, *pair) for chain, own in enumerate(snapshots) for pair in own.items()]
    index = [(chain, sweep, len(next(iter(one.values())))) for chain, sweep, one in flat]
    names = flat[0][2] if flat else ()
    columns = {name: np.concatenate([one[name] for *_, one in flat]) for name in names}
    return {"snapshots": np.array(index, np.int64).reshape(-1, 3)} | _under("snapshot", columns)


def _parted(arrays: Arrays, chains: int) -> list[dict[int, Arrays]]:
    snapshots: list[dict[int, Arrays]] = [{} for _ in range(chains)]
    columns, start = _within("snapshot", arrays), 0
    for chain, sweep, rows in arrays["snapshots"].tolist():
        snapshots[chain][sweep] = {
            name: values[start : start + rows].copy() for name, values in columns.items()
        }
        start += rows
    return snapshots


def laid_out(kept: PortableChains) -> tuple[dict[str, Any], Arrays]:
    """All but `exact`, as JSON and arrays."""
    about: dict[str, Any] = {"release": kept.release, "names": kept.names, "sample": None}
    about |= {"number": len(kept.positions), "warm_up": kept.warm_up, "rebuilds": kept.rebuilds}
    arrays: Arrays = {}
    for chain, position in enumerate(kept.positions):
        arrays |= _under(f"position/{chain}", position)
    if sample := kept.sample:
        about["sample"] = {
            "done": sample.done,
            "wanted": sample.wanted,
            "thinning": sample.thinning,
            "snapshot_every": sample.snapshot_every,
        }
        arrays |= {"draws": sample.draws, "pending": sample.pending} | _joined(sample.snapshots)
        if sample.coefficients is not None:
            arrays["coefficients"] = sample.coefficients
        for chain, tallies in enumerate(sample.tallies):
            arrays |= _under(f"tally/{chain}", tallies)
    return about, arrays


def gathered(about: dict[str, Any], arrays: Arrays) -> PortableChains:
    chains, sample = range(about["number"]), None
    if about["sample"]:
        snapshots = _parted(arrays, len(chains))
        tallies = [_within(f"tally/{chain}", arrays) for chain in chains]
        drawn = arrays["draws"], arrays.get("coefficients"), arrays["pending"]
        sample = Sample(*drawn, snapshots, tallies, **about["sample"])
    positions = [_within(f"position/{chain}", arrays) for chain in chains]
    return PortableChains(
        about["release"], about["names"], positions, about["warm_up"], about["rebuilds"], sample
    )


def rebuild_notice(rebuild: dict[str, Any]) -> str:
    stored = f"All that was stored of their {rebuild['sweeps']:,} sweeps each was kept"
    return (
        f"This fit went on from the checkpoint of another sampler, that of demoscape "
        f"{rebuild['release']}. The chains were rebuilt where they stood, and tuned again in "
        f"sweeps that are not kept. {stored if rebuild['sweeps'] else 'They had no draws yet'}, "
        "and the seed alone will not give these numbers again."
    )
