"""The model of motion: points on a rigid vehicle on a straight track.

Source k is at (x_k + u τ + Σ_i a_i b_i(τ), y_k + w τ) at the emission time τ. The axes are turned
so that the track runs along x or nearly so, and w is what remains across it. a_i is the
acceleration in the i-th piece of time: b_i″ is 1 there and 0 elsewhere, and b_i = b_i′ = 0 in the
middle of all pieces. A uniform motion has no pieces. The fit and the test of a pass-by know the
motion only through `Paths`.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from acoular_loeve._base.typing import Bools, Floats, Ints

from .frames import EDGE, Trackside, rotation

#: Beyond what was heard, an acceleration goes on for this part of that time, or until the speed
#: has changed by this part. After that the motion is uniform, so that it never turns back.
_CONTINUED = 0.5


@dataclass(frozen=True)
class Paths:
    """Sources that move together."""

    #: The parameters that all sources share: u and w in m/s, and each a_i in m/s².
    motion: Floats
    #: x_k and y_k.
    x: Floats
    y: Floats
    #: The times at which the pieces begin and end.
    edges: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def along_x(cls, velocity: float, x: Floats, y: Floats) -> "Paths":
        """A uniform motion along x."""
        return cls(np.array([velocity, 0.0]), x, y)

    @classmethod
    def through(cls, times: Floats, velocities: Floats) -> "Paths":
        """A motion along x with these velocities at these times, as yet without sources."""
        middle = np.interp(times.mean(), times, velocities)
        motion = np.r_[middle, 0.0, np.diff(velocities) / np.diff(times)]
        return cls(motion, np.zeros(0), np.zeros(0), times)

    def __getitem__(self, chosen: Ints | Bools) -> "Paths":
        return replace(self, x=self.x[chosen], y=self.y[chosen])

    @property
    def pieces(self) -> int:
        """The number of accelerations."""
        return len(self.edges) - 1

    @property
    def velocity(self) -> Floats:
        """(u, w) in m/s."""
        return self.motion[:2]

    @property
    def speed(self) -> float:
        """The magnitude of the velocity."""
        return float(np.hypot(*self.velocity))

    @property
    def heading(self) -> float:
        """The angle of the velocity from x towards y."""
        return float(np.arctan2(self.velocity[1], self.velocity[0]))

    def basis(self, tau: Floats) -> Floats:
        """The derivatives of x and y by `motion`, shape (..., 2, parameters)."""
        tau = np.asarray(tau)[..., None]
        out = np.zeros((*tau.shape[:-1], 2, len(self.motion)))
        out[..., 0, :1] = out[..., 1, 1:2] = tau
        if self.pieces:
            now, then = self._within_pieces(tau), self._within_pieces(self.edges.mean())
            out[..., 0, 2:] = (now - then) * (tau - (now + then) / 2)
        return out

    def _within_pieces(self, tau: Floats | float) -> Floats:
        return np.minimum(np.maximum(tau, self.edges[:-1]), self.edges[1:])

    def free(self, sideways: bool) -> Bools:
        """Which parameters of `motion` a fit may change, if it may change the heading or not."""
        return np.array([True, sideways] + [True] * self.pieces)

    def at(self, tau: Floats) -> tuple[Floats, Floats]:
        """The places x and y at the emission times `tau`, which broadcast against the sources."""
        shift = self.basis(tau) @ self.motion
        return self.x + shift[..., 0], self.y + shift[..., 1]

    def surplus(self, tau: Floats) -> Floats:
        """What the accelerations add to x."""
        return self.basis(tau)[..., 0, 2:] @ self.motion[2:]

    def travelled(self, tau: Floats) -> Floats:
        """The distance in metres that is added to x_k and y_k, along the way of travel."""
        return self.basis(tau) @ self.motion @ self.velocity / max(self.speed, 1e-9)

    def speed_at(self, tau: Floats) -> Floats:
        """The derivative of `travelled`."""
        spent = self._within_pieces(np.asarray(tau)[..., None])
        spent = spent - self._within_pieces(self.edges.mean())
        return self.speed + np.cos(self.heading) * spent @ self.motion[2:]

    def time_at(self, travelled: Floats) -> Floats:
        """The inverse of `travelled`."""
        if not self.pieces:
            return travelled / max(self.speed, 1e-9)
        far = 1e3 * np.ptp(self.edges)
        tau = np.r_[-far, np.linspace(0, np.ptp(self.edges), 500), far] + self.edges[0]
        return np.interp(travelled, np.maximum.accumulate(self.travelled(tau)), tau)

    def in_pieces(self, first: float, last: float, count: int) -> "Paths":
        """The nearest paths with `count` equal pieces between two times, and their continuation."""
        tau, edges = np.linspace(first, last, 50), np.linspace(first, last, count + 1)
        speeds = self.speed_at(edges)
        slopes = np.abs(np.diff(speeds) / np.diff(edges))[[0, -1]]
        lasting = np.minimum(last - first, speeds[[0, -1]].clip(0) / (slopes + 1e-9))
        edges[[0, -1]] += _CONTINUED * lasting * [-1, 1]
        new = replace(self, motion=np.zeros(2 + count), edges=edges)
        terms = np.column_stack([np.ones_like(tau), new.basis(tau)[:, 0]])
        shift, *motion = np.linalg.lstsq(terms, self.basis(tau)[:, 0] @ self.motion, rcond=None)[0]
        return replace(new, motion=np.array(motion), x=self.x + shift)

    def straightened(self, side: Trackside, angle: float) -> "Paths":
        """These paths in axes turned by `angle`, and along the new x.

        Each source keeps the place that it has in the middle of its time in view.
        """
        tau, turn = np.mean(self.in_view(side), axis=0), rotation(angle)[:2, :2]
        x, y = turn @ np.array(self.at(tau))
        motion = np.r_[turn[0] @ self.velocity, 0.0, self.motion[2:]]
        return Paths(motion, x - self.basis(tau)[:, 0] @ motion, y, self.edges)

    def in_view(self, side: Trackside) -> tuple[Floats, Floats]:
        """The first and last emission time at which each source is within `EDGE` and recorded."""
        margin, way = (side.frame / 2 + 2) / side.sample_freq, self.velocity / max(self.speed, 1e-9)
        limits = []
        for arrival, pick in (margin, np.min), (side.duration - margin, np.max):
            tau = np.full(len(self.x), arrival)
            for _ in range(8):  # Newton's method
                times, slopes = side.travel(*self.at(tau))
                rate = 1 + slopes.mean(axis=1)[:, :2] @ way * self.speed_at(tau)
                late = tau + pick(times, axis=1) - arrival
                tau -= late / rate
                if (np.abs(late) < 1 / side.sample_freq).all():
                    break
            limits.append(tau)
        nearest = (side.centre[:2] - np.transpose([self.x, self.y])) @ way
        height = self.at(self.time_at(nearest).clip(*limits))[1]
        reach = side.slant(height) * EDGE / np.sqrt(1 - EDGE**2)
        first, last = self.time_at(nearest - reach), self.time_at(nearest + reach)
        return np.maximum(first, limits[0]), np.minimum(last, limits[1])
