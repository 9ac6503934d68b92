"""Alternatives to parts of a fitted model that are worth the time of a fit.

Little is decided here. A threshold that is too generous only costs time.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
from scipy import linalg, ndimage, sparse

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.propagation.ground import GroundField
from acoular_loeve._maths.signals.operators import takes_dipoles

from .fit import FittedModel, ModelFit
from .kinds import Dipole, Line, Monopole, Source
from .likelihood import Posterior, Projection
from .snapshots import steering_without_slopes

#: A Rayleigh distance, as the rms difference in rad between two points' phases across the array.
RAYLEIGH = 1.92
#: A source may be needless if the sum of its squared densities over their variances is below this.
_WEAK = 80.0
#: Two sources within this many Rayleigh distances may be one. Further apart, up to the second
#: number, they may be the lobes of a dipole or neighbours on a line.
_CLOSE, _LINKED = 0.7, 2.5
#: A line is at least this many Rayleigh distances long. A shorter one cannot be told from a pair.
_SHORTEST_LINE = 1.5
#: Beyond this many it stays a row of points: the work grows with the cube of a line's nodes.
_LONGEST_LINE = 64
#: A line's nodes are this many Rayleigh distances apart at the highest frequency. From 0.82 on, the
#: array would see their gaps.
_NODE_STEP = 0.7
#: A line may stand for a few points if its nodes' powers scatter by this fraction of their mean.
_UNEVEN = 0.5
#: There may be a second source beside a point if it gets this many times the expected sound along a
#: slope, and this many standard deviations more.
_EXCESS, _SIGMAS = 1.5, 5.0
#: That second source starts this many Rayleigh distances away.
_BESIDE = 0.3
#: Heights are tried at this many steps in a fringe of the highest frequency, for this many fringes
#: up and down.
_PER_FRINGE, _FRINGES = 5, 3
#: Beside bodies, an echo may leave for their edge at 45°. Its fringes are then narrow, and in the
#: shadow only they tell the height, so more of them are tried.
_SINE_TO_AN_EDGE, _FRINGES_IN_SHADOW = 0.7, 7


@dataclass(frozen=True)
class Proposal:
    """Some `old` sources, and a function that makes those to replace them, or None."""

    name: str
    old: tuple[Source, ...]
    make: Callable[[], Sequence[Source] | None]
    #: Whether it needs no contest, since the old sources are known to be one.
    is_certain: bool = False

    @property
    def is_split(self) -> bool:
        """Whether it adds a second source beside a point."""
        return self.name.startswith("split")

    @property
    def key(self) -> tuple:
        """What identifies the proposal while its sources move."""
        return self.name, *sorted(source.serial for source in self.old)


class Proposer:
    """Reads the alternatives off a model that was `fitted`, with its diagnosis, by a `fit`.

    The points with serials in `coherent` share their signal with others. The likelihood takes all
    sources for uncorrelated, and would imitate a wave in a rail with ever more of them. So they are
    not split, and a row of them is one line.
    """

    def __init__(self, fit: ModelFit, fitted: FittedModel, coherent: set[int]) -> None:
        self.fit, self.fitted, self.region, self.coherent = fit, fitted, fit.region, coherent
        self.sources, axes = fitted.model.sources, fit.region.axes
        #: For each source, the phase in rad that 1 m along each axis adds; shape (sources, axes).
        self.sharpness = np.sqrt([fitted.sharpest[i : i + len(axes)] for i in fitted.starts[:-1]])
        self.significance = _significance(fitted)

    def proposals(self) -> Iterator[Proposal]:
        """Yield the alternatives, those with fewer sources first."""
        sources = self.sources
        for i in np.argsort(self.significance):
            if self.significance[i] < _WEAK:
                yield Proposal("drop", (sources[i],), list)
        if not len(self.region.axes):
            return
        gaps = self._gaps(np.minimum)
        pairs = sorted(np.argwhere(np.triu(gaps < _LINKED)).tolist(), key=lambda ij: gaps[*ij])
        points = [i for i, source in enumerate(sources) if type(source) is Monopole]
        yield from self._lines(self._gaps(np.maximum))
        for i, j in pairs if takes_dipoles(self.region.scene) else ():
            if {i, j} <= set(points) and self._are_lobes(i, j):
                yield Proposal("dipole", (sources[i], sources[j]), partial(self._dipole, i, j))
        for i, j in pairs:
            # A source of low frequencies is close to all others, and one of them stands for all.
            blurred = min(i, j, key=lambda k: self.sharpness[k].sum())
            if gaps[i, j] < _CLOSE and gaps[i, j] == gaps[blurred].min():
                if {i, j} <= set(points) and self._are_opposed(i, j):
                    # On the wrong side of its neighbour, a point extrapolates to the true source.
                    other = partial(self._other_side, sources[blurred], sources[i + j - blurred])
                    yield Proposal("other side", (sources[blurred],), other)
                yield Proposal("merge", (sources[i], sources[j]), partial(self._merged, i, j))
        for i, source in enumerate(sources):
            if isinstance(source, Line) and not source.is_coherent:
                # Each new neighbour may have taken over a part of what the line stood for.
                yield Proposal(
                    f"points among {len(sources)}", (source,), partial(self._hot_spots, i)
                )
        for i in () if self.region.scene.field.is_free else points:
            yield Proposal("height", (sources[i],), partial(self._other_height, i))
        if self.region.is_exact:  # a second point would take up the error of any other χ
            yield from self._splits()

    def _gaps(self, pick: np.ufunc) -> Floats:
        """Return the distances between the sources, in the Rayleigh distances that `pick` takes."""
        counts = [len(source.nodes) for source in self.sources]
        nodes = np.vstack([source.nodes for source in self.sources]) @ self.region.axes.T
        sharpness, firsts = np.repeat(self.sharpness, counts, axis=0), np.cumsum([0, *counts[:-1]])
        offsets = (nodes[:, None] - nodes) * pick(sharpness[:, None], sharpness) / RAYLEIGH
        gaps = np.minimum.reduceat(np.linalg.norm(offsets, axis=2), firsts, axis=0)
        return np.minimum.reduceat(gaps, firsts, axis=1) + np.diag(np.full(len(counts), np.inf))

    def _merged(self, i: int, j: int) -> list[Source]:
        """Make one source of two: a line if either is one, and else a point between them."""
        weights = self.significance[[i, j]] * (self.sharpness[[i, j]] ** 2).sum(axis=1) + 1e-30
        pair = self.sources[i], self.sources[j]
        main = max(pair, key=lambda s: (np.linalg.norm(s.span), weights[pair.index(s)]))
        if isinstance(main, Line):
            return [main]
        centre = np.average([source.centre for source in pair], axis=0, weights=weights)
        return [replace(main, centre=centre)]

    def _other_side(self, source: Source, neighbour: Source) -> list[Source] | None:
        """Mirror a point at its neighbour."""
        moved = self.region.confined(replace(source, centre=2 * neighbour.centre - source.centre))
        return None if moved is None else [moved]

    def _lines(self, gaps: Floats) -> Iterator[Proposal]:
        """Yield lines in place of rows of neighbours, the longest first.

        A row may have any direction. One along the track is also tried for neighbours that lie
        behind each other: seen from changing angles, a spread in depth imitates it.
        """
        rows: dict[tuple[int, ...], bool] = {}
        for i, j in np.argwhere(np.triu(gaps < _LINKED, 1)).tolist():
            for is_along_track in (False, True):
                members = self._row(i, j, gaps < _LINKED, is_along_track)
                has_line = any(isinstance(self.sources[k], Line) for k in members)
                if len(members) >= 3 - has_line:
                    rows.setdefault(members, is_along_track)
        for row in sorted(rows, key=len, reverse=True):
            old = tuple(self.sources[k] for k in row)
            centre, span = _principal_axis(old)
            if rows[row]:
                span = np.array([np.linalg.norm(span), 0, 0])
            shared = [s.serial in self.coherent or getattr(s, "is_coherent", False) for s in old]
            is_one = 2 * sum(shared) > len(old)
            yield Proposal("line", old, partial(self._line, centre, span, is_one), is_one)

    def _row(self, i: int, j: int, linked: Bools, is_along_track: bool) -> tuple[int, ...]:
        """Find the chain of `linked` sources near the line through two, or along the track."""
        centres = np.array([source.centre for source in self.sources])
        scale = self.region.axes.T * self.sharpness[[i, j]].max(axis=0) / RAYLEIGH
        inside = np.isin(np.arange(len(centres)), [i, j])
        for _ in range(3):  # the row's direction improves with its members
            members = list(compress(self.sources, inside))
            offsets = (centres - centres[inside].mean(axis=0)) @ scale
            ways = _principal_axis(members)[1][None]
            if is_along_track:
                sight = members[0].centre - self.region.scene.mics.mean(axis=1)
                ways = np.array([[1, 0, 0], [0, *sight[1:]]])
            basis = linalg.orth((ways @ scale).T)
            is_on = np.linalg.norm(offsets - offsets @ basis @ basis.T, axis=1) < _CLOSE
            chain = sparse.csgraph.connected_components(linked & is_on & is_on[:, None])[1]
            if (inside := chain == chain[i]).sum() < 2:
                return ()
        is_long = np.ptp(offsets[inside] @ basis, axis=0).max() > 1
        has_line = any(isinstance(source, Line) for source in compress(self.sources, inside))
        return tuple(np.flatnonzero(inside).tolist()) if is_long or has_line else ()

    def _line(self, centre: Floats, span: Floats, is_coherent: bool) -> list[Source] | None:
        """Propose a line with a `centre` and an end-to-end `span`, each (3,) in m.

        Returns None if it is too short or too long against the Rayleigh distance, or outside the
        region.
        """
        point = self.region.scene.at(centre[:1], centre[1:, None])
        rayleigh = point.resolution(self.fitted.model.edges[-1])[0]
        line = self.region.confined(Line(centre, span / 2, _NODE_STEP * rayleigh, is_coherent))
        is_tried = _SHORTEST_LINE <= np.linalg.norm(span) / rayleigh <= _LONGEST_LINE
        return [line] if line and is_tried else None

    def _hot_spots(self, i: int) -> list[Source] | None:
        """Place points at the peaks of a line's power, if that is uneven."""
        line, powers = self.sources[i], np.zeros(len(self.sources[i].nodes))
        for projection in self._projections:
            if i in projection.members:
                posterior = Posterior(projection, self.fitted.model.densities)
                own = projection.nodes_of(int(projection.members.searchsorted(i)))
                ratios = squared(posterior.signals[..., own]) / posterior.power[..., own]
                weight = posterior.response[..., own] * projection.block.weight
                powers += (ratios * weight).sum(axis=(0, 1))
        is_peak = (powers == ndimage.maximum_filter1d(powers, 3)) & (powers > powers.mean())
        if powers.std() < _UNEVEN * powers.mean():
            return None
        return [Monopole(node) for node in line.nodes[is_peak]]

    def _splits(self) -> Iterator[Proposal]:
        """Yield a second source beside each point that has foreign sound there, in any octave."""
        found = []
        for (i, lowest), spreads in self.fitted.spreads.items():
            observed, expected, count, side = (
                np.sum(each, 0) for each in zip(*spreads, strict=True)
            )
            if count < 1 or self.sources[i].serial in self.coherent:
                continue
            floor = 1e-3 * np.trace(expected) * np.eye(len(expected))
            ratios, ways = linalg.eigh(observed + floor, expected + floor)
            if ratios[-1] > max(_EXCESS, 1 + _SIGMAS / np.sqrt(count)):
                way = ways[:, -1] * np.copysign(1, ways[:, -1] @ expected @ side)
                shortening = np.sqrt(np.linalg.eigvalsh(expected)[-1] / (way @ expected @ way))
                strength = count * (ratios[-1] - 1 - np.log(ratios[-1]))
                found.append((strength, i, lowest, way * min(shortening, 3 / np.linalg.norm(way))))
        for _, i, lowest, way in sorted(found, key=lambda each: -each[0]):
            # One try for the octaves in which the source is resolved best, and one for the others.
            source = self.sources[i]
            point = self.region.scene.at(source.centre[:1], source.centre[1:, None])
            step = _BESIDE * point.resolution(1.5 * max(lowest, 100))[0] * way @ self.region.axes
            is_low = lowest < self.fitted.model.edges[-1] / 6
            yield Proposal(
                "split in low octaves" if is_low else "split",
                (source,),
                partial(self._with_second, source, step),
            )

    def _with_second(self, source: Source, step: Floats) -> list[Source] | None:
        tried = (Monopole(source.centre + step * part) for part in (1, -1, 0.3))
        second = next(filter(None, map(self.region.confined, tried)), None)
        return None if second is None else [source, second]

    def _other_height(self, i: int) -> list[Source] | None:
        """Move a point to the fringe in height that fits best; None if it is on that one."""
        source, scene = self.sources[i], self.region.scene
        if isinstance(field := scene.field, GroundField):
            distance = np.linalg.norm(scene.mics[1:] - source.centre[1:, None], axis=0)
            sine = max((field.plane.height(scene.mics[1:]) / distance).mean(), 0.05)
            normal, count = field.plane.normal, _FRINGES * _PER_FRINGE
        else:  # the grid's rows show which way is up
            normal = np.linalg.svd(scene.rows - scene.rows[:, :1], full_matrices=False)[0][:, 0]
            sine, count = _SINE_TO_AN_EDGE, _FRINGES_IN_SHADOW * _PER_FRINGE
        fringe = scene.c / self.fitted.model.edges[-1] / (2 * sine)
        up = self.region.axes @ np.append(0, normal) @ self.region.axes
        steps = sorted(range(-count, count + 1), key=abs)
        places = [source.centre + step * fringe / _PER_FRINGE * up for step in steps]
        tried = [Monopole(place) for place in places if self.region.allows(place)]
        if not tried:
            return None
        best = tried[self._best_match([i], tried)]
        return (
            None
            if np.array_equal(best.centre, source.centre)
            else [replace(source, centre=best.centre)]
        )

    def _are_lobes(self, i: int, j: int) -> bool:
        """Whether two points lie across the track from each other, and have opposite signals."""
        along, *across = np.abs(self.sources[i].centre - self.sources[j].centre)
        return along <= np.hypot(*across) and self._are_opposed(i, j)

    def _are_opposed(self, i: int, j: int) -> bool:
        """Whether the signals of two points are mostly the same, but for the sign."""
        cross, powers = 0j, np.zeros(2)
        for projection in self._projections:
            if {i, j} <= set(projection.members.tolist()):
                nodes = projection.starts[projection.members.searchsorted([i, j])]
                pair = Posterior(projection, self.fitted.model.densities).signals[..., nodes]
                cross += np.vdot(pair[..., 0], pair[..., 1])
                powers += squared(pair).sum(axis=(0, 1))
        return bool(-cross.real > 0.5 * np.sqrt(powers.prod()))

    def _dipole(self, i: int, j: int) -> list[Source]:
        """Make the dipole between two points whose null, somewhere on the array, fits best."""
        centre = (self.sources[i].centre + self.sources[j].centre) / 2
        rays = self.region.scene.mics[1:] - centre[1:, None]
        sight = rays.mean(axis=1) @ [1, 1j]
        angles = np.angle(([1, 1j] @ rays) / sight)
        normals = 1j * sight / abs(sight) * np.exp(1j * np.linspace(angles.min(), angles.max(), 25))
        tried = [Dipole(centre, np.array([each.real, each.imag])) for each in normals]
        return [tried[self._best_match([i, j], tried)]]

    @cached_property
    def _projections(self) -> list[Projection]:
        return self.fit.projections(self.fitted.model)

    def _best_match(self, old: Sequence[int], tried: Sequence[Source]) -> int:
        """Find the point among those `tried` that best explains what the `old` sources do.

        The measure is Σ −log(1 − coherence) over the tiles, in which a loud tone counts no more
        than any other bin. The tiles are whitened with the Σ of all other sources.
        """
        densities = self.fitted.model.densities.copy()
        densities[old] = 0
        heard = [each for each in self._projections if each.block.hears(tried[0])]
        steering = steering_without_slopes([each.block for each in heard], tried)

        def in_block(projection: Projection) -> Floats:
            block, others = projection.block, Posterior(projection, densities)
            vectors = steering(block)
            conjugate, sound = vectors.conj(), others.residual
            beams = squared((conjugate @ sound[..., None])[..., 0])
            gains = np.einsum("tfkn,tfkn->tfk", conjugate, others.whitened(vectors)).real
            power = np.einsum("tfn,tfn->tf", projection.spectra.conj(), sound).real[..., None]
            coherence = (beams / np.maximum(gains * power, 1e-30)).clip(0, 0.999)
            return -block.weight * np.log1p(-coherence).sum(axis=(0, 1))

        return int(np.sum(parallel_map(in_block, heard), axis=0).argmax())


def _significance(fitted: FittedModel) -> Floats:
    """Return Σ S²/var S over the bands for each source, if the others' densities are free too."""
    total = np.zeros(len(fitted.model.sources))
    for density, fisher in zip(fitted.model.densities.T, fitted.fisher, strict=True):
        # Sources that are silent in a band cannot take over another's sound by growing weaker.
        scaled = fisher * np.outer(density, density) + np.eye(len(density))
        total += 1 / np.linalg.inv(scaled).diagonal() - 1
    return total


def _principal_axis(sources: Sequence[Source]) -> tuple[Floats, Floats]:
    """Return the centre and the span of the line that reaches over some sources."""
    nodes = np.vstack([source.nodes for source in sources])
    middle = nodes.mean(axis=0)
    way = np.linalg.svd(nodes - middle, full_matrices=False)[2][0]
    along = (nodes - middle) @ way
    # Each node stands for a piece of the line, so that reaches half a step beyond the outermost.
    length = np.ptp(along) * len(nodes) / (len(nodes) - 1)
    return middle + way * (along.min() + along.max()) / 2, way * length
