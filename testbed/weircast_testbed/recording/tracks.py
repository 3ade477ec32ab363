"""Series while they grow."""

from array import array
from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64

from weircast_testbed.recording.series import Key, Series, Trace


class Track:
    """Holds a run of equal values once, since most series of a large network seldom change."""

    def __init__(self, tracks: "Tracks", kind: str, session: str, name: str, metric: str) -> None:
        self.key = Key(kind, session, name, metric)
        self._tracks: Final = tracks
        self._values, self._bounds = vec[float](), vec[i64]()
        """Of the runs that have ended: each one's first sample, and the one after its last."""
        self._value = 0.0
        self._first: i64 = -1
        self._stop: i64 = -1

    def add(self, value: float) -> None:
        """To the latest sample."""
        sample = len(self._tracks.times) - 1
        if sample != self._stop or value != self._value:
            if self._first < 0:
                self._tracks.begun.append(self)
            else:
                self._end_run()
            self._value, self._first = value, sample
        self._stop = sample + 1

    def take(self) -> tuple[bytes, bytes]:
        """Its times and values, packed."""
        self._end_run()
        times, values = vec[float](), vec[float]()
        for run in range(len(self._values)):
            for sample in range(self._bounds[2 * run], self._bounds[2 * run + 1]):
                times = append(times, self._tracks.times[sample])
                values = append(values, self._values[run])
        self._values, self._bounds = vec[float](), vec[i64]()
        return bytes(memoryview(times)), bytes(memoryview(values))

    def _end_run(self) -> None:
        self._values = append(self._values, self._value)
        self._bounds = append(append(self._bounds, self._first), self._stop)


class Tracks:
    def __init__(self) -> None:
        self.begun: list[Track] = []
        self.times = vec[float]()

    def begin_sample(self, time_s: float) -> None:
        self.times = append(self.times, time_s)

    def take(self) -> Series:
        """Traces with the same times share them."""
        series, shared = Series(), dict[bytes, "array[float]"]()
        for track in self.begun:
            times, values = track.take()
            if times not in shared:
                shared[times] = array("d", times)
            series[track.key] = Trace(shared[times], array("d", values))
        return series
