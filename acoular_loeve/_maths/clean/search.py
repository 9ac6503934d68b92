"""The search for sources, in all bands together.

Each round maps the residual, tests its peaks, and takes those that pass into the fit. When the
signals and positions have settled, every source is tested again, and those that the fit does not
need are dropped. The search ends when no peak passes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from acoular_loeve._base.progress import progress
from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.peaks.neighbourhood import Neighbourhood
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.separation import Separation, band_edges

from .beams import with_finer_rows
from .evidence import Evidence
from .extent import Sighting, extended_sources
from .fit import Fit, PointSource
from .inventory import Inventory
from .levels import Statistics, fit_levels
from .survey import Survey, Surveyor, excess_of_noise

_MOST_ROUNDS = 24
#: Positions get this many sweeps in a round. Those that need more, such as the points of an
#: extended source, gain little until the other sources are in the fit. They get further rounds.
_SWEEPS, _FURTHER_ROUNDS = 5, 2
#: The search reaches above its highest frequency by this power of the Doppler span. Side lobes are
#: shifted further only at the steepest angles, where the window has closed.
_GUARD = 0.35
#: Peaks of one round are this many Rayleigh distances apart, so that a main lobe gives only one.
_APART = 1.0
#: Peaks within this many Rayleigh distances are the same, and only one of them is tested.
_SAME = 0.3
#: A source that is in the fit stays there with this fraction of the evidence that a new one needs.
_HYSTERESIS = 0.5
#: A source that shares this fraction of its signal with close neighbours may do nothing that they
#: could not do from other positions. So the fit is tried without it, and finds it again if need be.
_REDUNDANT = 1 / 3
#: The dynamic range is widened by this factor (1.5 dB), since both of its ends scatter.
_RANGE_MARGIN = 1.4
#: The least time-bandwidth product of the bands in which the strongest source is judged.
_STEADY_PRODUCT = 100


@dataclass(frozen=True)
class Limits:
    """Where the search ends at the latest."""

    #: The least power that is looked for, as a fraction of a band's strongest source.
    depth: float
    #: The most sources in one octave.
    max_sources: int | None


def find_sources(
    focuser: Focuser, around: Neighbourhood, num_lines: int, r_diag: bool, limits: Limits
) -> tuple[Inventory, list[Separation]]:
    """The sources that the first `num_lines` lines show, and their signals in each record."""
    if len(focuser.scene.mic_x) < 2 or not focuser.pass_gain.is_recorded.any():
        return Inventory.empty(num_lines, focuser.scene.rows.shape[1]), []
    search = _Search(focuser, around, num_lines, limits)
    is_complete = any(not search.next_round() for _ in progress(range(_MOST_ROUNDS), "Searching"))
    return replace(search.inventory(r_diag), is_complete=is_complete), search.fit.separations


class _Search:
    """The fit, and the latest map of its residual."""

    def __init__(
        self, focuser: Focuser, around: Neighbourhood, num_lines: int, limits: Limits
    ) -> None:
        scene, spacing = focuser.scene, focuser.line_spacing
        self.num_lines, self.limits = num_lines, limits
        highest = min(num_lines * scene.doppler_span**_GUARD, focuser.num_usable_lines) * spacing
        excerpts = [Excerpt.of(record, scene, highest) for record in focuser.records]
        edges = band_edges(excerpts[0], highest)
        self.fit = Fit(scene, around, [Separation(excerpt, edges) for excerpt in excerpts])
        if (finer := with_finer_rows(scene, highest)) is not scene:
            focuser = Focuser(finer, focuser.records, spacing)
            around = Neighbourhood(finer.positions, scene.aperture / 2)
        #: Those of the points that are mapped, among which the grid's come first.
        self.scene, self.focuser = finer, focuser
        self.surveyor = Surveyor(focuser, around, edges)
        self.survey = self._map()
        #: The power of the strongest source in each band.
        self._strongest = self.survey.power.max(axis=1).clip(0)
        #: Grid points whose sources were dropped, and are not tried again.
        self._dropped: set[int] = set()
        self._origin: dict[PointSource, int] = {}
        #: For each source, a number that grows with the round that found it, and that round's map.
        self._found_in: dict[PointSource, tuple[int, Floats]] = {}
        #: Where the fit has been tried without a source.
        self._doubted: list[Floats] = []
        #: The number of rounds that have found nothing.
        self._idle = 0
        self._tested: tuple[Floats | None, list[Evidence]] = None, []

    def next_round(self) -> bool:
        """Add what the residual's map shows. Returns whether there was anything."""
        if not (found := self._new_sources()):
            self._idle += 1
            if all(source.is_settled for source in self.fit.sources):
                return False
            if self._idle > _FURTHER_ROUNDS:
                return False
        self._found_in.update(dict.fromkeys(found, (len(self._found_in), self.survey.power)))
        before = self.fit.places
        self.fit.change(found, [])
        self.fit.relax(_SWEEPS)
        while needless := self._needless():
            self.fit.change([], needless)
            self.fit.relax(_SWEEPS)
        if self.fit.sources:
            self._strongest = np.max([self._power(source) for source in self.fit.sources], axis=0)
        if not np.array_equal(self.fit.places, before):
            self.survey = self._map()
        return True

    def _power(self, source: PointSource) -> Floats:
        """In each band, with what cannot be told from it."""
        return np.mean([part.density for part in source.parts], axis=0) * self.surveyor.widths

    def _map(self) -> Survey:
        return self.surveyor.survey(self.fit.separations, self.fit.places)

    def _floor(self) -> Floats:
        """For each set of bands, the power at which the dynamic range ends."""
        surveyor = self.surveyor
        strongest = np.maximum(self._strongest, surveyor.leakage(self._strongest))
        # A narrow band scatters, so a set is judged together with the bands next to it.
        duration = self.focuser.pass_gain.duration.max()
        floor = []
        for bands in surveyor.sets > 0:
            while bands.any() and bands @ surveyor.widths * duration < _STEADY_PRODUCT:
                wider = np.convolve(bands, np.ones(3))[1:-1] > 0
                if (wider == bands).all():
                    break
                bands = wider
            floor.append(bands @ strongest)
        return np.array(floor) * self.limits.depth / _RANGE_MARGIN

    def _margins(self, evidence: Evidence) -> Floats:
        """By what factor a source passes the test in each set of bands."""
        sets = self.surveyor.sets
        most = (len(self.scene.mic_x) - 1) / 2
        noise = np.minimum(excess_of_noise(sets @ evidence.product), most)
        return evidence.margin(sets, np.maximum(self.survey.threshold, noise))

    def _new_sources(self) -> list[PointSource]:
        """The peaks that pass the test, each judged beside those before it."""
        positions, separations = self.scene.positions, self.fit.separations
        peaks = self.surveyor.peaks(self.survey, self._floor())
        peaks = [peak for peak in peaks if peak.point not in self._dropped]
        places = positions[[peak.point for peak in peaks]]
        rayleigh = np.array([peak.resolution for peak in peaks])

        waiting = _are_apart(places, self.fit.places, _SAME * rayleigh)
        heard = np.zeros(len(self.surveyor.sets))
        if self.limits.max_sources:
            heard += sum(margins > _HYSTERESIS for margins in self._all_margins())
        found: list[PointSource] = []
        ghosts: list[int] = []
        while waiting.any():
            batch, free = [], waiting.copy()
            while free.any():
                batch.append(peaks[first := free.argmax()])
                free &= np.linalg.norm(places - places[first], axis=1) > _APART * rayleigh
            tried = sorted(peak.point for peak in batch)  # neighbours share samples in the cache
            candidates = parallel_map(self.fit.candidate, positions[tried])
            for peak in batch:
                candidate = candidates[tried.index(peak.point)]
                evidence = Evidence.of(candidate.parts, separations, [s.parts for s in found])
                margins = self._margins(evidence)
                passes = margins > 1
                # Far below the peak's own bands, the beam holds all sources around it.
                sharp = self.surveyor.mean_resolution <= 2 * peak.resolution
                if (passes & sharp & (heard < (self.limits.max_sources or np.inf))).any():
                    found.append(candidate)
                    self._origin[candidate] = peak.point
                    heard += passes
                elif evidence.is_echo:
                    ghosts.append(peak.point)
            taken = [self._origin[s] for s in found] + ghosts
            waiting &= _are_apart(places, positions[tried], _SAME * rayleigh)
            waiting &= _are_apart(places, positions[taken], _APART * rayleigh)
        return found

    def _evidence(self) -> list[Evidence]:
        """For each source in the fit. It holds until a step renews the noise."""
        sources, separations = self.fit.sources, self.fit.separations
        if self._tested[0] is not separations[0].noise:
            evidence = parallel_map(lambda source: Evidence.of(source.parts, separations), sources)
            self._tested = separations[0].noise, evidence
        return self._tested[1]

    def _all_margins(self) -> list[Floats]:
        return [self._margins(evidence) for evidence in self._evidence()]

    def _needless(self) -> list[PointSource]:
        """Sources that fail the test, or are redundant. Only one of some neighbours is taken."""
        evidence = dict(zip(self.fit.sources, self._evidence(), strict=True))
        margins = {source: self._margins(each).max() for source, each in evidence.items()}
        failed = sorted((s for s in evidence if margins[s] < _HYSTERESIS), key=margins.__getitem__)
        doubtful = [
            source
            for source in sorted(evidence, key=lambda source: -evidence[source].redundancy)
            if evidence[source].redundancy > _REDUNDANT
            and _are_apart(source.place, self._doubted, _SAME * self.fit.resolution(source.place))
        ]
        taken: list[PointSource] = []
        for source in failed + doubtful:
            reach = _APART * self.surveyor.resolution[-1].max()
            if _are_apart(source.place, [other.place for other in taken], reach):
                taken.append(source)
                if source in failed:
                    self._dropped.add(self._origin[source])
                else:
                    self._doubted.append(source.place)
        return taken

    def inventory(self, r_diag: bool) -> Inventory:
        """The levels of the sources that are in the fit."""
        fit, surveyor, survey = self.fit, self.surveyor, self.survey
        spacing, count = self.focuser.line_spacing, len(surveyor.widths)
        evidence = self._evidence()
        products, ghosts = (
            np.reshape([getattr(each, name) for each in evidence], (-1, count))
            for name in ("product", "ghost_share")
        )
        points = [
            Sighting(
                source.place,
                self._power(source).sum(),
                margins > _HYSTERESIS,
                *self._found_in[source],
            )
            for source, margins in zip(fit.sources, map(self._margins, evidence), strict=True)
        ]
        owner = extended_sources(points, surveyor) if points else np.zeros(0, dtype=int)
        tops = np.array([surveyor.heard_up_to(point.heard) for point in points])
        statistics = Statistics(products, ghosts, survey.scatter[:count])
        levels = fit_levels(fit, owner, spacing, self.num_lines, statistics, r_diag)

        band = fit.separations[0].edges[1:-1].searchsorted(np.arange(self.num_lines) * spacing)
        recorded = self.focuser.pass_gain.is_recorded
        clutter = survey.threshold[:count] * np.median(survey.diagonal[:, recorded], axis=1)
        least = np.maximum(clutter, self.limits.depth * self._strongest)
        depth = (least * spacing / np.maximum(surveyor.widths, spacing))[band]
        shadow = np.zeros((self.num_lines, survey.shadow.shape[1]), dtype=bool)
        shadow[: len(survey.shadow)] = survey.shadow[: self.num_lines]

        return Inventory(
            fit.places, owner, tops, *levels, depth, shadow[:, : fit.scene.rows.shape[1]]
        )


def _are_apart(places: Floats, others: Floats | list[Floats], least: Floats | float) -> Bools:
    """Which positions (..., 3) are more than `least` metres from all `others`."""
    return spatial.KDTree(np.reshape(others, (-1, 3))).query(places)[0] > least
