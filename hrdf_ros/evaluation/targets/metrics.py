"""How a set of tracks compares with a set of true targets: GOSPA, MOTA, IDF1 and switches.

GOSPA is that of Rahmathullah, García-Fernández and Svensson, with p = 2 and alpha = 2. MOTA and the
switches are the CLEAR measures of Bernardin and Stiefelhagen, and IDF1 is that of Ristani et al.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from hrdf_ros.sphere.geometry import Array, distance

Points = Mapping[Hashable, Sequence[float]]

CUTOFF = math.radians(20.0)


class TrackMetrics:
    """Sums over scans. Memory grows with the pairs of identities that ever meet, not with time.

    Args:
        cutoff: The angle within which a track can match a target, and GOSPA's c.
        symmetric: Whether opposite directions are the same.

    Attributes:
        scans: How many there were.
        truths, estimates: The targets and the tracks of all scans.
        matches: The pairs of a target and its track.
        switches: How often a target was matched to another track than the last time.
    """

    def __init__(self, cutoff: float = CUTOFF, symmetric: bool = False) -> None:
        self.cutoff, self._symmetric = cutoff, symmetric
        self.scans = self.truths = self.estimates = self.matches = self.switches = 0
        self._gospa = 0.0
        self._last_match: dict[Hashable, Hashable] = {}
        self._meetings: Counter[tuple[Hashable, Hashable]] = Counter()

    def add(self, truths: Points, tracks: Points) -> dict[Hashable, Hashable]:
        """Count a scan, from unit vectors by id. Returns each matched track's target."""
        self.scans += 1
        self.truths += len(truths)
        self.estimates += len(tracks)
        if not (truths and tracks):
            self._gospa += self.cutoff * math.sqrt(0.5 * (len(truths) + len(tracks)))
            return {}
        targets, names = list(truths), list(tracks)
        true, found = np.array(list(truths.values())), np.array(list(tracks.values()))
        arcs = distance(true[:, None], found, self._symmetric)
        costs = np.minimum(arcs, self.cutoff) ** 2
        unpaired = 0.5 * self.cutoff**2 * abs(len(targets) - len(names))
        self._gospa += math.sqrt(sum(costs[pair] for pair in assign(costs)) + unpaired)
        rows, columns = np.nonzero(arcs <= self.cutoff)
        self._meetings.update((targets[i], names[j]) for i, j in zip(rows, columns, strict=True))
        matched = {}
        for row, column in self._match(arcs, targets, names):
            target, name = targets[row], names[column]
            self.switches += self._last_match.get(target, name) != name
            self._last_match[target] = name
            matched[name] = target
        self.matches += len(matched)
        return matched

    @property
    def gospa(self) -> float:
        """The mean over the scans, in radians."""
        return self._gospa / self.scans if self.scans else math.nan

    @property
    def missed(self) -> int:
        """The targets of all scans that had no track."""
        return self.truths - self.matches

    @property
    def false(self) -> int:
        """The tracks of all scans that had no target."""
        return self.estimates - self.matches

    @property
    def mota(self) -> float:
        """One, less the misses, false tracks and switches per target."""
        faults = self.missed + self.false + self.switches
        return 1.0 - faults / self.truths if self.truths else math.nan

    @property
    def idf1(self) -> float:
        """The F1 score, when each target has one track for the whole run."""
        total = self.truths + self.estimates
        return 2.0 * self.identified / total if total else math.nan

    @property
    def identified(self) -> int:
        """The most matches that one track for each target can give."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

        if not self._meetings:
            return 0
        targets: dict[Hashable, int] = {}
        names: dict[Hashable, int] = {}
        rows = [targets.setdefault(target, len(targets)) for target, _ in self._meetings]
        columns = [names.setdefault(name, len(names)) for _, name in self._meetings]
        # A spare track for each target makes a full matching exist. A zero would be no edge.
        spares = range(len(targets))
        weights = [count + 1.0 for count in self._meetings.values()] + [1.0] * len(spares)
        places = [*rows, *spares], [*columns, *(len(names) + row for row in spares)]
        graph = csr_matrix((weights, places))
        return round(graph[min_weight_full_bipartite_matching(graph, True)].sum()) - len(spares)

    def _match(
        self, arcs: Array, targets: list[Hashable], names: list[Hashable]
    ) -> list[tuple[int, int]]:
        """A target keeps its track while that is in reach. The rest make the most pairs."""
        columns = {name: column for column, name in enumerate(names)}
        is_open, pairs = arcs <= self.cutoff, []
        for row, target in enumerate(targets):
            column = columns.get(self._last_match.get(target))
            if column is not None and is_open[row, column]:
                is_open[row] = is_open[:, column] = False
                pairs.append((row, column))
        if is_open.any():
            costs = np.where(is_open, arcs, 4.0 * len(targets))
            pairs += [pair for pair in assign(costs) if is_open[pair]]
        return pairs


def assign(costs: Array) -> list[tuple[int, int]]:
    """Find the pairs of a row and a column that cost the least in all."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    rows, columns = linear_sum_assignment(costs)
    return list(zip(rows.tolist(), columns.tolist(), strict=True))
