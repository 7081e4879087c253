"""Starting plans that serve every station. Moves would take long to reach the last few of a large or sparse city."""

from collections import deque

import numpy as np

from rtnd_jax.model.detours import Ways, out_and_back
from rtnd_jax.search.spaces.line_pool import Line, Rules

# Tries at each line, and at the whole plan.
TRIES = 8
PLANS = 4


def _widest(lines: list[Line], count: int) -> list[Line]:
    """`count` of the lines. Each meets those before it if one can, and adds the most stations."""
    left = list(lines)
    chosen = list[Line]()
    served = set[int]()
    while left and len(chosen) < count:
        chosen.append(
            max(
                left,
                key=lambda line: (not served.isdisjoint(line), len(set(line) - served)),
            )
        )
        left.remove(chosen[-1])
        served.update(chosen[-1])
    return chosen


class _Builder:
    """Grows lines towards the stations that no line serves yet."""

    def __init__(self, rules: Rules, ways: Ways, random: np.random.Generator) -> None:
        self.rules = rules
        self.ways = ways
        self.random = random
        self.unserved = set(range(len(rules.near)))

    def calls(self, line: Line | list[int]) -> set[int]:
        return {stop for way in out_and_back(list(line), self.ways) for stop in way}

    def fits(self, line: Line | list[int]) -> bool:
        """Whether its ways round one-way links keep to the limit on stops too."""
        longest = max(map(len, [line, *out_and_back(list(line), self.ways)]))
        return longest - (line[0] == line[-1]) <= self.rules.max_stops

    def _hardest(self, stations: list[int], wanted: set[int]) -> int:
        """The one with the fewest wanted neighbours, which a later line would have to fetch by itself."""
        return min(
            self.random.permutation(stations).tolist(),
            key=lambda station: len(wanted.intersection(self.rules.near[station])),
        )

    def _to_nearest(self, line: list[int], wanted: set[int]) -> list[int]:
        """The stops from the line's end to a nearest wanted station; none if it is shut in."""
        taken = set(line)
        paths = deque([[line[-1]]])
        found: dict[int, list[int]] = {}
        while paths and not (found and len(paths[0]) > len(next(iter(found.values())))):
            path = paths.popleft()
            for stop in self.rules.near[path[-1]]:
                if stop in taken or not self.rules.turns_allowed(
                    [*line[-2:-1], *path, stop][-3:]
                ):
                    continue
                taken.add(stop)
                paths.append([*path, stop])
                if stop in wanted:
                    found[stop] = [*path[1:], stop]
        return found[self._hardest(list(found), wanted)] if found else []

    def _grown(self) -> list[int]:
        line = [self._hardest(sorted(self.unserved), self.unserved)]
        served = set(range(len(self.rules.near))) - self.unserved
        for _ in range(2):
            while True:
                # Once half the stops are used, a line that meets no other heads for one.
                apart = (
                    served
                    and served.isdisjoint(line)
                    and 2 * len(line) >= self.rules.max_stops
                )
                wanted = (
                    served
                    if apart
                    else self.unserved - self.calls(line) or served - set(line)
                )
                longer = line + self._to_nearest(line, wanted)
                if longer == line or not (
                    self.fits(longer) and self.rules.short_enough(longer)
                ):
                    break
                line = longer
            line.reverse()
        ends = np.flatnonzero(self.rules.graph.terminal[line])
        return line[ends[0] : ends[-1] + 1] if len(ends) else []

    def _worth(self, line: Line) -> tuple[bool, int]:
        calls = self.calls(line)
        return not calls <= self.unserved, len(calls & self.unserved)

    def plan(self, count: int, spare: list[Line]) -> list[Line]:
        """Up to `count` lines. Spare ones stand in where growing breaks a rule, and fill up the plan."""
        chosen = list[Line]()
        spare = list(filter(self.fits, spare))
        while self.unserved and len(chosen) < count:
            grown = [
                line for line in (self._grown() for _ in range(TRIES)) if len(line) > 1
            ]
            allowed = [
                self.rules.written(line)
                for line in grown
                if not self.rules.broken_by(line)
            ]
            options = [line for line in allowed or spare if line not in chosen]
            if not options:
                break
            chosen.append(max(options, key=self._worth))
            self.unserved -= self.calls(chosen[-1])
        return [*chosen, *(line for line in spare if line not in chosen)][:count]


def serving_all(
    rules: Rules, ways: Ways, count: int, short: bool, random: np.random.Generator
) -> list[Line]:
    """Up to `count` lines that serve as many stations as could be managed."""
    sampled = rules.sample(4 * count + 20, random, short=short)
    best = _widest(sampled, count)
    judge = _Builder(rules, ways, random)

    def faults(plan: list[Line]) -> int:
        served = set().union(*map(judge.calls, plan))
        return len(judge.unserved - served) + sum(not judge.fits(line) for line in plan)

    for _ in range(PLANS):
        if not faults(best):
            break
        built = _Builder(rules, ways, random).plan(
            count, [*best, *(line for line in sampled if line not in best)]
        )
        if len(built) == len(best):
            best = min(best, built, key=faults)
    return best
