"""The beamformer's point spread function in one band, for any motion.

By stationary phase, the sum over frequency pairs becomes an integral over the time of reception.
With the sound a_nℓ(t, f̃) that a tone at ℓ gives at microphone n,

    P(ℓ, ℓ′) ∝ ∫ v²(t) |Σ_n w(θ) conj a_nℓ(t, f̃) a_nℓ′(t, ρ f̃)|² S_ℓ′(ρ f̃) dt,

where ρ(t) is the ratio of the two points' Doppler factors: side lobes come from shifted parts of
the source's spectrum. The integral is a sum over instants that all points share, with one frequency
in each half of the band. Only points at the sources carry power, so few columns of P are needed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.beamforming.path_sums import arrival_times, listener_of
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.path import PathScene, recorded_path
from acoular_loeve._maths.model.path_kernel import emission_times
from acoular_loeve._maths.model.scene import level_window
from acoular_loeve._maths.transfer.echo_kernel import Echoes
from acoular_loeve._maths.transfer.echoes import echoes_of

from .point_spread_kernel import RATIO_STEP, Band, Emissions, add_responses

#: The instants in the pass of a typical point, and the most in that of any.
_INSTANTS, _MOST_INSTANTS = 32, 96
#: The sine of the angle up to which a source's echoes are followed.
_WIDEST = 0.91
#: Side lobes are followed for this many apertures along the track, to either side.
_REACH = 1.25


class Column(NamedTuple):
    """The map of one source: its `values` on those `points` that lie within its reach."""

    points: slice
    values: Floats


class PassQuadrature:
    """The instants and the weights of the integral over time, for a scene and its records."""

    def __init__(self, scene: MovingPoints, records: Sequence[Record]) -> None:
        #: The indices of the scene's points in the order of x, which all arrays here follow.
        self.order = np.argsort(scene.x, kind="stable")
        self.x, self.row = scene.x[self.order], scene.row[self.order]
        self.ref_distances = scene.ref_distances[self.order]
        if not isinstance(scene, PathScene):
            edge = scene.sin_max_angle  # as `sines`, which allow for the wind
            scene = recorded_path(replace(scene, sines=(-edge, edge)), records)
        self.scene, self.listener, self.aperture = scene, listener_of(scene), scene.aperture
        start, end = min(r.start for r in records), max(r.start + r.duration for r in records)
        ends = arrival_times(scene)[self.order].clip(start, end)
        lengths = np.ptp(ends, axis=1) + 1e-6
        step = np.median(lengths[lengths > lengths.max() / _MOST_INSTANTS]) / _INSTANTS
        step *= scene.level_angles[1] / scene.sin_max_angle
        step = max(step, lengths.max() / _MOST_INSTANTS)
        first = ((ends[:, 0] - start) / step).astype(int)
        instant = first[:, None] + np.arange(int(lengths.max() / step) + 2)
        #: The times of reception in s, shape (instants,).
        self.times = start + step * (np.arange(instant.max() + 1) + 0.5)
        energy = np.zeros(len(self.times))
        for record in records:
            at = (np.append(start, self.times + step / 2) - record.start) * record.sample_freq
            energy += np.diff(
                np.interp(at, np.arange(len(record.samples) + 1), record.running_energy)
            )

        points = scene.positions[self.order]
        emitted = emission_times(scene.motion, points, scene.centre, self.times[instant])[..., 0]
        ray = scene.to_centre(emitted, self.order)
        weight = energy[instant] * ray.doppler * level_window(scene, ray.sine) ** 2
        self.emissions = Emissions(points, first, emitted, weight / max(weight.max(), 1e-300))


class PointSpread:
    """The columns of P for the band from `low` to `high` Hz, each scaled to 1 at its source.

    They fit the beamformer's map times `scale`, in which every point's steering has the same norm.
    """

    def __init__(self, quadrature: PassQuadrature, low: float, high: float, r_diag: bool) -> None:
        scene, self.quadrature = quadrature.scene, quadrature
        #: The ratios ρ at which `column` wants a source's spectrum.
        self.ratios = np.arange(int(scene.doppler_span / RATIO_STEP) + 2) * RATIO_STEP
        #: The band's edges and its middle in Hz.
        self.edges = np.linspace(low, high, 3)
        # A golden-ratio sequence spreads the instants over each half of the band.
        within = (np.arange(len(quadrature.times))[:, None] * 0.618034 + 0.5) % 1 + np.arange(2)
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        absorption = 0.0 if scene.absorption is None else float(scene.absorption(middles).mean())
        self._band = Band(low + within * (high - low) / 2, absorption, float(r_diag))
        #: The points that share their echoes, and those echoes.
        self._groups: dict[int, tuple[Ints, Echoes]] = {}
        self._group = np.zeros_like(quadrature.row) if scene.has_rays else quadrature.row
        own = np.zeros(len(quadrature.x))
        for group in np.unique(self._group).tolist():
            points = np.flatnonzero(self._group == group)
            echoes = echoes_of(scene, group, middles, max(_WIDEST, scene.sin_max_angle))
            self._groups[group] = points, echoes
            own[points] = self._responses(points, echoes, -1, np.full((2, len(self.ratios)), 0.5))
        norm = np.sqrt(np.maximum(own, 0))
        self._inverse = np.divide(1, norm, out=np.zeros_like(norm), where=norm > 0)
        #: For each point, the factor from Pa² to the unit of the columns.
        self.scale = norm * quadrature.ref_distances**2

    def column(self, point: int, shares: Floats, wanted: Bools | None = None) -> Column:
        """Map a source that has `shares` (2, ratios) of its power in the shifted half bands.

        Points that are not `wanted` (points,) get zero.
        """
        x, reach = self.quadrature.x, _REACH * self.quadrature.aperture
        near = slice(*x.searchsorted([x[point] - reach, x[point] + reach]).tolist())
        values = np.zeros(len(x), dtype=np.float32)
        for points, echoes in self._groups.values():
            points = points[(points >= near.start) & (points < near.stop)]
            points = points if wanted is None else points[wanted[points]]
            values[points] = self._responses(points, echoes, point, shares) * self._inverse[points]
        return Column(near, values[near] * np.float32(self._inverse[point]))

    def _responses(self, points: Ints, echoes: Echoes, source: int, shares: Floats) -> Floats:
        """Compute the raw sums of `points` for a `source`; for −1, each point is its own source."""
        rule, out = self.quadrature, np.zeros(len(points))
        theirs = self._groups[self._group[source]][1] if source >= 0 else echoes
        model = rule.scene.motion, rule.listener, rule.emissions, rule.times, self._band
        in_slices(
            lambda i: add_responses(*model, echoes, theirs, points[i], source, shares, out[i]),
            len(points),
            len(points) * _INSTANTS * len(rule.listener.present),
        )
        return out
