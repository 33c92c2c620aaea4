"""A station's bearings from each place that it has been, in bounded memory."""

from doastream.locating.geodesy import point_of
from doastream.locating.measurement import Measurement
from doastream.locating.pools import Pool, means, pool_of, pooled

# Bearings are pooled in cubes of this size, so waiting in one place adds nothing.
_CELL_M = 25.0


class Trail:
    def __init__(self) -> None:
        self._cells: dict[tuple[float, ...], list[Pool]] = {}
        self._cell_m = _CELL_M
        self.kept = 0
        """How many pools it holds."""

    @property
    def places(self) -> int:
        return len(self._cells)

    def add(self, heard: list[Measurement], room: int) -> None:
        """The cubes grow until there are at most `room` pools."""
        self._keep(list(map(pool_of, heard)))
        while self.kept > room and len(self._cells) > 8:  # Eight cubes meet at the earth's centre.
            self._resize(2 * self._cell_m)

    def forget(self, before_s: float, room: int) -> None:
        """Let go of the places last heard from before that time."""
        while self._cells and self._cells[oldest := next(iter(self._cells))][0].mean.time < before_s:
            self.kept -= len(self._cells.pop(oldest))
        if self._cell_m > _CELL_M and 4 * self.kept < room:
            self._resize(self._cell_m / 2)

    def bearings(self, before_s: float, stride: int) -> list[list[Measurement]]:
        """Those from every `stride`-th place, ending with the newest."""
        places = list(self._cells.values())[(len(self._cells) - 1) % stride :: stride]
        return [means([pool for pool in cell if pool.mean.time >= before_s]) for cell in places]

    def _keep(self, pools: list[Pool]) -> None:
        """Each at its own place, so that a bearing which is repeated down the road counts once."""
        size = self._cell_m
        places: dict[tuple[float, ...], list[Pool]] = {}
        for pool in pools:
            x, y, z = point_of(pool.mean.latitude_deg, pool.mean.longitude_deg)
            places.setdefault((x // size, y // size, z // size), []).append(pool)
        for key, there in places.items():
            before = self._cells.pop(key, [])
            self._cells[key] = after = pooled(before, there)
            self.kept += len(after) - len(before)

    def _resize(self, cell_m: float) -> None:
        places, self._cells, self._cell_m, self.kept = self._cells, {}, cell_m, 0
        for pools in places.values():
            self._keep(pools)
