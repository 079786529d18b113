"""Encodes capture histories in the sparse form that the likelihood reads: see `Histories`."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.detection import DetectionFunction
from demoscape.observation.data.records import ANIMAL, DEAD, OCCASION, PERIOD, PLACE
from demoscape.observation.surveys.traps.state import Detector, Experience, Histories, Traps

Catch = dict[int, Counter[int]]  # by occasion, the captures at each slot


def _a_step_later(visited: dict[int, int], just_caught: Counter[int]) -> int:
    """End the transient response where the last occasion had no capture. Returns the experience."""
    for slot in visited.keys() - just_caught.keys():
        visited[slot] = min(visited[slot], Experience.CAUGHT_THIS_PERIOD)
    return max(visited.values())


class _Bout:
    def __init__(self) -> None:
        self.occasions: list[int] = []
        self.missed: dict[tuple[int, int], float] = defaultdict(float)  # by slot and setting
        self.captures: Counter[tuple[int, int, float]] = Counter()  # by slot, setting and effort
        self.constant = 0.0


class _HistoryBuilder:
    def __init__(self, traps: Traps) -> None:
        self.traps, self.multi = traps, traps.detector == Detector.MULTI
        self.states, self.views, self.state = traps.states, traps.views, traps.state.tolist()
        self.proximity = traps.detector == Detector.PROXIMITY
        self.exposures: dict[Hashable, int] = {}
        self.effort: list[NDArray] = []
        self.setting: list[NDArray] = []
        self.bouts: list[tuple[int, ...]] = []
        self.entries: list[tuple[int, int, int]] = []
        self.amounts: list[tuple[float, float, float]] = []
        self.unmarked: dict[tuple[int, int], tuple[int, int]] = {}
        # Occasions with the same rows can share an exposure; for nets, effort must match too.
        self.alike = []
        for period, occasions in enumerate(traps.occasions):
            first: dict[bytes, int] = {}
            rows, efforts = traps.row[period, :occasions], traps.effort[period, :occasions]
            alike = []
            for occasion, (row, effort) in enumerate(zip(rows, efforts, strict=True)):
                key = row.tobytes() + effort.tobytes() * self.multi
                alike.append(first.setdefault(key, occasion) if effort.any() else -1)
            self.alike.append(alike)

    def _setting(self, row: NDArray | int, state: int) -> NDArray | int:
        return (row * self.states + state) * self.views

    def _exposure(self, period: int, occasions: list[int], state: int) -> int:
        occasions = [self.alike[period][occasions[0]]] if self.multi else occasions
        key = period, tuple(occasions), state
        if key not in self.exposures:
            self.exposures[key] = len(self.effort)
            self.effort.append(self.traps.effort[period, occasions].sum(0))
            row = self.traps.row[period, occasions[0]]
            self.setting.append(np.asarray(self._setting(row, state)))
        return self.exposures[key]

    def _write(self, period: int, state: int, caught: bool, bout: _Bout) -> None:
        first, times = len(self.entries), len(bout.occasions) if self.multi else 1
        entries = [(*key[:2], captures, key[2]) for key, captures in bout.captures.items()]
        taken = {key[:2] for key in bout.captures}
        entries += [(*key, 0, 0.0) for key, e in bout.missed.items() if e and key not in taken]
        for slot, setting, captures, effort in sorted(entries):
            constant = captures * math.log(effort) + bout.constant if captures else 0.0
            bout.constant *= not captures
            self.entries.append((slot, setting, captures))
            self.amounts.append((bout.missed.pop((slot, setting), 0.0) / times, effort, constant))
        exposure = self._exposure(period, bout.occasions, state)
        self.bouts.append((exposure, times, caught, first, len(self.entries)))

    def period(
        self, period: int, end: int, catch: Catch, visited: dict[int, int]
    ) -> tuple[int, int]:
        """The range of bouts of one animal's first `end` occasions. Updates `visited`."""
        experience: int = Experience.CAUGHT_EARLIER if visited else Experience.NAIVE
        local = any(len(set(row)) > 1 for row in self.state)
        plain = not catch and not (visited and local) and end == len(self.alike[period])
        if plain and (period, self.state[experience][0]) in self.unmarked:
            return self.unmarked[period, self.state[experience][0]]
        visited.update(dict.fromkeys(visited, Experience.CAUGHT_EARLIER))
        bouts: dict[tuple, _Bout] = defaultdict(_Bout)
        for occasion, alike in enumerate(self.alike[period][:end]):
            if experience == Experience.CAUGHT_LAST_OCCASION:
                experience = _a_step_later(visited, catch.get(occasion - 1, Counter()))
            if alike < 0:
                continue
            states, captures = self.state[experience], catch.get(occasion, Counter())
            effort, row = self.traps.effort[period, occasion], self.traps.row[period, occasion]
            marked = visited.items() if local else ()
            changed = [(slot, states[when]) for slot, when in marked if states[when] != states[0]]
            outcome = (bool(captures), *changed) if self.multi else (False,)
            bout = bouts[alike, states[0], *outcome]
            bout.occasions.append(occasion)
            for slot, state in changed:
                bout.missed[slot, int(self._setting(row[slot], state))] += effort[slot]
                bout.missed[slot, int(self._setting(row[slot], states[0]))] -= effort[slot]
            for slot, count in captures.items():
                setting = int(self._setting(row[slot], states[visited.get(slot, Experience.NAIVE)]))
                bout.captures[slot, setting, effort[slot]] += count
                bout.missed[slot, setting] -= effort[slot] * self.proximity
                bout.constant -= math.lgamma(count + 1)
                visited[slot] = experience = Experience.CAUGHT_LAST_OCCASION
        first = len(self.bouts)
        for key in sorted(bouts):
            self._write(period, key[1], key[2], bouts[key])
        if plain:
            self.unmarked[period, self.state[experience][0]] = first, len(self.bouts)
        return first, len(self.bouts)

    def patterns(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Which exposures have the same sigma and shape, and settings that stand for each."""
        traps, slots = self.traps, len(self.traps.closeness)
        parts = [rate.design for rate in (traps.sigma, traps.shape) if len(rate.columns)]
        by_view = np.hstack(parts).reshape(len(traps.table) // self.views, -1)
        _, first, kind = np.unique(by_view, axis=0, return_index=True, return_inverse=True)
        found: dict[bytes, int] = {}
        pattern: list[int] = []
        settings: list[NDArray] = []
        for effort, setting in zip(self.effort, self.setting, strict=True):
            same = first[kind.ravel()[setting // self.views]] * self.views
            same = np.where(effort > 0, same, same[effort.argmax()])
            pattern.append(found.setdefault(same.tobytes(), len(found)))
            settings += [same] * (len(found) > len(settings))
        return np.array(pattern), np.reshape(settings, (-1, slots))


def build_histories(
    traps: Traps, records: NDArray[np.int64], present: NDArray[np.bool_], first_box: NDArray
) -> Histories:
    """`present[animal, period]` is False where a known animal was not there to be caught."""
    builder, (animals, periods) = _HistoryBuilder(traps), present.shape
    catches: dict[tuple[int, int], Catch] = defaultdict(lambda: defaultdict(Counter))
    ends = np.vstack([present, np.ones(periods, bool)]) * traps.occasions
    for row in records.tolist():
        catches[row[ANIMAL], row[PERIOD]][row[OCCASION]][int(traps.index.slot[row[PLACE]])] += 1
        if row[DEAD]:
            ends[row[ANIMAL], row[PERIOD]] = row[OCCASION] + 1
    bouts_of = np.zeros((animals + 1, periods, 2), np.int64)
    for animal in range(animals + 1):
        visited: dict[int, int] = {}
        for period in range(periods):
            catch = catches.get((animal, period), {})
            bouts_of[animal, period] = builder.period(period, ends[animal, period], catch, visited)
    slots = len(traps.closeness)
    effort = np.reshape(builder.effort, (-1, slots))
    most = effort.max(1, initial=0)
    pattern, pattern_setting = builder.patterns()
    if traps.conditioned:  # an animal's first period is given, its fate in it included
        first = np.full(animals, periods)
        np.minimum.at(first, records[:, ANIMAL], records[:, PERIOD])
        records = records[records[:, PERIOD] > first[records[:, ANIMAL]]]
    handled = len(np.unique(records[:, [ANIMAL, PERIOD, OCCASION]], axis=0))
    died = len(np.unique(records[records[:, DEAD] == 1, ANIMAL]))
    by_pattern = len(pattern_setting), traps.views, slots
    return Histories(
        bouts_of=bouts_of,
        bouts=np.reshape(builder.bouts, (-1, 5)),
        entries=np.reshape(builder.entries, (-1, 3)),
        amounts=np.reshape(builder.amounts, (-1, 3)),
        effort=effort,
        even_effort=most * ((effort == 0) | (effort == most[:, None])).all(1),
        setting=np.reshape(builder.setting, (-1, slots)),
        pattern=pattern,
        pattern_setting=pattern_setting,
        is_plain=(pattern_setting == pattern_setting[:, :1]).all(1)
        & (traps.function == DetectionFunction.HALFNORMAL),
        baseline=np.zeros((len(effort), traps.views, slots)),
        precision=np.zeros(by_pattern),
        shape=np.ones(by_pattern),
        released=handled - died,
        died=died,
        first_box=first_box,
        log_first=np.zeros((len(first_box), traps.views)),
    )
