"""A pass-by on a straight track, taken as uniform around each moment.

What arrives at the time t left the vehicle near τ = t − r/c. Its motion then, continued uniformly,
is off by a (T − r/c)²/2 for a sound that travels for the time T: 0.1 mm at 3 m/s², 5 m and 50°.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from acoular_loeve._base.typing import Floats

from .moving_points import MovingPoints
from .path import PathScene
from .scene import Scene


@dataclass(frozen=True)
class PiecewiseUniform:
    """A uniform scene at the greatest speed, and the path that it stands for, if any."""

    scene: Scene
    path: PathScene | None = None

    @classmethod
    def of(cls, scene: MovingPoints) -> Self | None:
        """Wrap a scene; None unless it passes one way, and in still air if its speed changes."""
        if isinstance(scene, Scene):
            return cls(scene)
        if not isinstance(scene, PathScene) or not scene.has_broadside or any(scene.motion.wind):
            return None
        if (np.diff(scene.motion.poses[:, 0, 3]) <= 0).any():
            return None
        common = scene.common_fields()
        common["ref"] = np.asarray(scene.ref)[1:] if np.ndim(scene.ref) else scene.ref
        return cls(Scene(**common, wind=0.0, crosswind=np.zeros(2)), scene)

    def heard(self) -> Floats:
        """Return the range of x_ℓ + vt in which a point is within the greatest angle; (rows, 2)."""
        scene, edge = self.scene, self.scene.sin_max_angle
        first = scene.arrival(edge) if self.path is None else scene.x_source(edge)
        return np.column_stack([first.mean(axis=1), scene.arrival(-edge).mean(axis=1)])

    def motion(self, times: Floats) -> tuple[Floats, Floats]:
        """Return vt in m and v in m/s of the uniform motion that fits what arrives at `times`."""
        if self.path is None:
            return self.scene.speed * times, np.full(len(times), float(self.scene.speed))
        poses, step = self.path.motion.poses[:, 0, 3], self.path.motion.step
        known = self.path.interval[0] + step * np.arange(len(poses))
        emitted = np.clip(times - self._delay, known[0], known[-1])
        speed = np.interp(emitted, known, np.gradient(poses, step))
        travelled = self.path.places(emitted)[:, 0] - self.path.x[0]
        return travelled + speed * (times - emitted), speed

    def known(self, times: Floats) -> slice:
        """Select the ascending `times` whose sound from broadside left during the trajectory."""
        first, last = (-np.inf, np.inf) if self.path is None else self.path.interval
        return slice(
            times.searchsorted(first + self._delay), times.searchsorted(last + self._delay, "right")
        )

    @property
    def _delay(self) -> float:
        return float(self.scene.distance.mean() / self.scene.c)
