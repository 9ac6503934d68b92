"""Rounds that add points at the peaks of the residual's map.

Each round maps the residual, tests its peaks, and takes those that pass into the fit. Beside each
other, the new points are tested again, and those that the fit does not need are dropped. They stay
on the grid: the fit of kinds of source moves them afterwards.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import spatial

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.covariance.kinds import Source
from acoular_loeve._maths.covariance.region import SearchRegion
from acoular_loeve._maths.covariance.selection import Limits
from acoular_loeve._maths.covariance.snapshots import Block, Sampling, View
from acoular_loeve._maths.model.path import gated
from acoular_loeve._maths.peaks.neighbourhood import Neighbourhood
from acoular_loeve._maths.propagation.field import OpenField
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.separation import Separation, band_edges

from .beams import with_finer_rows, with_suitable_step
from .evidence import Evidence
from .fit import PointFit, PointSource
from .peak_finder import PeakFinder, PeakMap, excess_of_noise

#: The search reaches above its highest frequency by this power of the Doppler span. Side lobes are
#: shifted further only at the steepest angles, where the window has closed.
_GUARD = 0.35
#: Peaks of one round are this many Rayleigh distances apart, so that a main lobe gives only one.
_APART = 1.0
#: Peaks within this many Rayleigh distances are the same, and only one of them is tested.
_SAME = 0.3
#: A source that is in the fit stays there with this fraction of the evidence that a new one needs.
_HYSTERESIS = 0.5
#: The dynamic range is widened by this factor (1.5 dB), since both of its ends scatter.
RANGE_MARGIN = 1.4
#: The least time-bandwidth product of the bands in which the strongest source is judged.
_STEADY_PRODUCT = 100
#: The most sources within one aperture, unless half the number of microphones is more. An array
#: tells no more signals apart, and the work of each step grows with the cube of their number.
_MOST_AT_ONCE = 32
#: Points stand for waves along the vehicle if this fraction of all, and at least this many, share
#: their signals with others. A ghost or a pair of coherent sources is not enough.
_WAVE_FRACTION, _WAVE_POINTS = 0.15, 4
#: Peaks whose signals are estimated together, in threads.
_TOGETHER = 8


class PeakRounds:
    """The points that one array has found, and the latest map of their residual."""

    def __init__(
        self, focuser: Focuser, region: SearchRegion, num_lines: int, limits: Limits
    ) -> None:
        scene, spacing = focuser.scene, focuser.line_spacing
        self.num_lines, self.limits = num_lines, limits
        highest = min(num_lines * scene.doppler_span**_GUARD, focuser.num_usable_lines) * spacing
        excerpts = [Excerpt.of(record, scene, highest) for record in focuser.records]
        edges = band_edges(excerpts[0], highest)
        #: The highest emitted frequency in Hz that is searched.
        self.highest = highest
        self.fit = PointFit(scene, region, [Separation(excerpt, edges) for excerpt in excerpts])
        around, self._durations = region.around, focuser.pass_gain.duration
        if scene.sines is not None:
            records = focuser.records
            self._durations = Focuser(gated(scene, records), records, spacing).pass_gain.duration
        if region.is_exact:
            finer = with_suitable_step(scene, around, num_lines * spacing)
        else:
            finer = with_finer_rows(scene, highest)
        if scene.field.is_flat_ground:
            # The direct sound shows where a source is, and its map is far quicker. The fringes of
            # the echo would offer a wrong height, which the fit of kinds has to test in any case.
            finer = replace(finer, field=OpenField(scene.field.section))
        if finer is not scene:
            focuser = Focuser(finer, focuser.records, spacing, in_bands=True)
        if len(finer.x) != len(scene.x):
            around = Neighbourhood(finer.positions, scene.aperture / 2)
        #: Those of the points that are mapped.
        self.scene, self.focuser = finer, focuser
        self.finder = PeakFinder(focuser, around, edges)
        self.peak_map, self._is_stale = self._map(), False
        #: The power of the strongest source in each band.
        self._strongest = self.peak_map.power.max(axis=1).clip(0)
        #: Grid points whose sources were dropped, and are not tried again.
        self._dropped: set[int] = set()
        self._origin: dict[PointSource, int] = {}
        #: The x in m of each source that was adopted.
        self._adopted: list[float] = []
        #: Whether the sound is not that of a few uncorrelated sources; see `search`.
        self.is_crowded = False

    def find(self, rounds: int) -> Floats:
        """Add the peaks of some rounds. Returns the new points' positions, shape (points, 3)."""
        for _ in range(rounds):
            self._update_map()
            # A round that overflows has only begun to imitate what the earlier ones have left.
            if not (found := self._new_sources()) or (self.is_crowded and self.fit.sources):
                break
            self.fit.change(found, [])
            self._prune()
            self._note_change()
            if self.is_crowded:
                break
        return self.fit.places[[not source.is_fixed for source in self.fit.sources]]

    def adopt(self, sources: Sequence[Source]) -> None:
        """Replace all points by the nodes of some `sources`, which then stay where they are."""
        self._dropped.update(self._origin.values())
        self._adopted = [source.centre[0] for source in sources]
        nodes = [(*node, *source.dipole_axis) for source in sources for node in source.nodes]
        self.fit.fix(*np.split(np.reshape(nodes, (-1, 5)), [3], axis=1))
        self._note_change()

    def blocks(self, sources: Sequence[Source], sampling: Sampling) -> list[Block]:
        """Cut the tiles of all records. The nodes of `sources` are the points, in their order."""
        scene, axes = self.fit.scene, self.fit.region.axes
        views = (View(scene, each, sources, axes, sampling) for each in self.fit.separations)
        return [block for view in views for block in view.blocks] if sources else []

    def coherent(self, sources: Sequence[Source]) -> set[int]:
        """Find the serials of the points among `sources` that carry the signal of others."""
        firsts = np.cumsum([0, *(len(source.nodes) for source in sources)])
        points = [i for i, source in enumerate(sources) if len(source.nodes) == 1]
        tests = parallel_map(self._evidence, [self.fit.sources[firsts[i]] for i in points])
        return {sources[i].serial for i in compress(points, (t.is_coherent for t in tests))}

    def _evidence(self, point: PointSource) -> Evidence:
        return Evidence.of(point.parts, self.fit.separations)

    def _xs(self, found: Sequence[PointSource] = ()) -> Floats:
        """Return the x in m of all sources and of some newly `found`. A line counts once."""
        points = [*(source for source in self.fit.sources if not source.is_fixed), *found]
        return np.array([*self._adopted, *(point.place[0] for point in points)])

    def _has_room(self, x: float, found: Sequence[PointSource]) -> bool:
        """Whether the aperture around `x` m takes a further source, beside the newly `found`."""
        heard = np.count_nonzero(np.abs(self._xs(found) - x) < self.scene.aperture / 2)
        return bool(heard < max(_MOST_AT_ONCE, len(self.scene.mic_x) / 2))

    def duration(self, place: Floats) -> float:
        """Return the effective time in s for which a position (3,) is heard."""
        return float(self._durations[self.fit.around.tree.query(place)[1]])

    def greatest_densities(self) -> Floats:
        """Return the most Pa²/Hz that can come from around each point, shape (points, bands).

        That is the sound in its beam, and the residual at the microphones while it passes.
        """
        recorded = np.flatnonzero(self.focuser.pass_gain.is_recorded)
        nearest = recorded[spatial.KDTree(self.scene.positions[recorded]).query(self.fit.places)[1]]
        residual = self._update_map().diagonal[:, nearest].T * len(self.scene.mic_x)
        return (residual + [self._power(s) for s in self.fit.sources]) / self.finder.widths

    def _note_change(self) -> None:
        self._is_stale = True
        if self.fit.sources:
            self._strongest = np.max([self._power(source) for source in self.fit.sources], axis=0)

    def _power(self, source: PointSource) -> Floats:
        """Return a point's Pa² in each band, including what cannot be told from it."""
        return np.mean([part.density for part in source.parts], axis=0) * self.finder.widths

    def _update_map(self) -> PeakMap:
        """Map the residual again if the points have changed, and return that map."""
        if self._is_stale:
            self.peak_map, self._is_stale = self._map(), False
        return self.peak_map

    def _map(self) -> PeakMap:
        return self.finder.map(self.fit.separations, self.fit.places)

    def _floor(self) -> Floats:
        """Return the Pa² at which the dynamic range ends, for each set of bands."""
        finder = self.finder
        strongest = np.maximum(self._strongest, finder.leakage(self._strongest))
        # A narrow band scatters, so a set is judged together with the bands next to it.
        duration = self.focuser.pass_gain.duration.max()
        floor = []
        for bands in finder.sets > 0:
            while bands.any() and bands @ finder.widths * duration < _STEADY_PRODUCT:
                wider = np.convolve(bands, np.ones(3))[1:-1] > 0
                if (wider == bands).all():
                    break
                bands = wider
            floor.append(bands @ strongest)
        return np.array(floor) * self.limits.depth / RANGE_MARGIN

    def _margins(self, evidence: Evidence) -> Floats:
        """Return the factor by which a source passes the test, for each set of bands."""
        sets = self.finder.sets
        most = (len(self.scene.mic_x) - 1) / 2
        noise = np.minimum(excess_of_noise(sets @ evidence.product), most)
        return evidence.margin(sets, np.maximum(self.peak_map.threshold, noise))

    def _new_sources(self) -> list[PointSource]:
        """Test the residual's peaks, each beside those before it, and return those that pass."""
        positions, separations = self.scene.positions, self.fit.separations
        peaks = self.finder.peaks(self.peak_map, self._floor())
        peaks = [peak for peak in peaks if peak.point not in self._dropped]
        peaks = [p for p in peaks if not self.fit.scene.field.blocked(positions[p.point, 1:, None])]
        places = positions[[peak.point for peak in peaks]]
        rayleigh = np.array([peak.resolution for peak in peaks])

        waiting = _are_apart(places, self.fit.places, _SAME * rayleigh)
        heard = np.zeros(len(self.finder.sets))
        if self.limits.max_sources:
            for source in self.fit.sources:
                heard += self._margins(self._evidence(source)) > _HYSTERESIS
        found: list[PointSource] = []
        ghosts: list[int] = []
        while waiting.any() and not (self.is_crowded and self.fit.sources):
            batch, free = peaks[:0], waiting.copy()
            while free.any() and len(batch) < _TOGETHER:
                batch.append(peaks[first := free.argmax()])
                free &= np.linalg.norm(places - places[first], axis=1) > _APART * rayleigh
            tried = [peak.point for peak in batch]
            candidates = parallel_map(self.fit.candidate, positions[tried])
            for peak, candidate in zip(batch, candidates, strict=True):
                evidence = Evidence.of(candidate.parts, separations, [s.parts for s in found])
                margins = self._margins(evidence)
                passes = margins > 1
                # Far below the peak's own bands, the beam holds all sources around it.
                sharp = self.finder.mean_resolution <= 2 * peak.resolution
                if not (passes & sharp & (heard < (self.limits.max_sources or np.inf))).any():
                    ghosts += [peak.point] * evidence.is_echo
                elif self._has_room(candidate.place[0], found):
                    found.append(candidate)
                    self._origin[candidate] = peak.point
                    heard += passes
                else:
                    self.is_crowded = True
                    waiting &= np.abs(places[:, 0] - candidate.place[0]) > self.scene.aperture / 2
            taken = [self._origin[s] for s in found] + ghosts
            waiting &= _are_apart(places, positions[tried], _SAME * rayleigh)
            waiting &= _are_apart(places, positions[taken], _APART * rayleigh)
        return found

    def _prune(self) -> None:
        """Drop the new points that fail the test beside each other, or find that they are crowded.

        Of some neighbours only the weakest is dropped at a time, since the others may then pass.
        """
        reach = _APART * self.finder.resolution[-1].max()
        while not self.is_crowded:
            new = [source for source in self.fit.sources if not source.is_fixed]
            tests = parallel_map(self._evidence, new)
            margins = np.array([self._margins(test).max() for test in tests])
            shares_signal = (margins >= _HYSTERESIS) & np.array(
                [t.is_coherent for t in tests], bool
            )
            self.is_crowded = self._are_waves([s.place[0] for s in compress(new, shares_signal)])
            dropped: list[PointSource] = []
            for i in np.argsort(margins):
                places = [other.place for other in dropped]
                if margins[i] < _HYSTERESIS and _are_apart(new[i].place, places, reach):
                    dropped.append(new[i])
            if not dropped or self.is_crowded:
                return
            self._dropped.update(self._origin[source] for source in dropped)
            self.fit.change([], dropped)

    def _are_waves(self, x: Sequence[float]) -> bool:
        """Whether coherent points at `x` m are many, and spread over more than one aperture.

        A shorter row of them may yet become one line.
        """
        are_many = len(x) >= max(_WAVE_FRACTION * len(self._xs()), _WAVE_POINTS)
        return are_many and bool(np.ptp(x) > self.scene.aperture)

    def depth_and_shadow(self) -> tuple[Floats, Bools]:
        """Return the fields `depth` and `shadow` of an `Inventory`.

        A search that `is_crowded` has left peaks, and went no deeper than the highest of those.
        """
        fit, finder = self.fit, self.finder
        peak_map = self._update_map()
        spacing, count = self.focuser.line_spacing, len(finder.widths)
        band = fit.separations[0].edges[1:-1].searchsorted(np.arange(self.num_lines) * spacing)
        recorded = self.focuser.pass_gain.is_recorded
        clutter = peak_map.threshold[:count] * np.median(peak_map.diagonal[:, recorded], axis=1)
        least = np.maximum(clutter, self.limits.depth * self._strongest)
        if self.is_crowded:
            least = np.maximum(least, peak_map.power[:, recorded].max(axis=1))
        depth = (least * spacing / np.maximum(finder.widths, spacing))[band]
        shadow = np.zeros((self.num_lines, fit.scene.rows.shape[1]), dtype=bool)
        if not fit.region.is_exact:  # the grid's rows come first among those that are mapped
            shadow[: len(peak_map.shadow)] = peak_map.shadow[: self.num_lines, : shadow.shape[1]]
        return depth, shadow


def _are_apart(places: Floats, others: Floats | list[Floats], least: Floats | float) -> Bools:
    """Tell which positions (..., 3) are more than `least` metres from all `others`."""
    return spatial.KDTree(np.reshape(others, (-1, 3))).query(places)[0] > least
