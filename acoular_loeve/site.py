"""The site of a measurement: its ground, the bodies along the track, and its air."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import acoular as ac

import numpy as np

from ._base.typing import Floats
from ._maths.propagation.bem.outline import Outline, as_complex, separates
from ._readers.site_file import Body, checked_site, read_site, site_values
from .absorption import AirAbsorption
from .bem import BEM25D, checked_polygon
from .ground import Ground
from .propagation import FreeField, Propagation

#: The speed of sound in m/s where no temperature is given, and that at 0 °C.
SOUND_SPEED, _SOUND_SPEED_AT_ZERO = 343.0, 331.3
#: Unless a ground is given, a train's ballast lies so many metres below the rails' heads, and has
#: this flow resistivity in Pa s/m².
_BALLAST_DEPTH, _BALLAST = 0.22, 1e5
#: The thickness in m of a body that is given by two points.
_SCREEN = 0.002


@dataclass(frozen=True, kw_only=True)
class Site:
    """What the sound meets on its way, in the microphones' axes: x along the track, and y up.

    The default is free field in still air that absorbs nothing.

    Parameters
    ----------
    ground : float, optional
        The y of a level ground in m.
    flow_resistivity : float, optional
        The ground's, in Pa s/m². The default is rigid.
    bodies : sequence of (name, points) or (name, points, flow_resistivity)
        Bodies that extend along the whole track. `points` are the corners (y, z) in m, or the two
        ends of a thin screen. All are rigid, or all have one flow resistivity.
    temperature, humidity, pressure : float, optional
        As for `AirAbsorption`. With any of them the air absorbs, and the others have its defaults.
    wind : sequence of three floats, optional
        The air's velocity along x, y and z in m/s.
    sound_speed : float, optional
        In m/s. By default it follows from the `temperature`, or is 343.

    Examples
    --------
    >>> site = Site(ground=-1.2, bodies=[("wall", [(-1.2, 3), (0.8, 3)])], temperature=10)
    >>> steer = MovingSteer25D(grid=grid, mics=mics, **site.surroundings())  # doctest: +SKIP
    """

    ground: float | None = None
    flow_resistivity: float | None = None
    bodies: tuple[Body, ...] = ()
    temperature: float | None = None
    humidity: float | None = None
    pressure: float | None = None
    wind: tuple[float, float, float] | None = None
    sound_speed: float | None = None

    def __post_init__(self) -> None:
        vars(self).update({"bodies": ()} | checked_site(vars(self)))
        for body in self.bodies:
            highest = _outline(body)[0].max()
            if self.ground is not None and highest <= self.ground:
                raise ValueError(
                    f"{body.name!r} lies wholly below the ground. Its points are pairs of y and z."
                )
        if self.ground is not None and self.wind is not None and self.wind[1]:
            raise ValueError("Above a ground the `wind` is level, since y is up. Give 0 for its y.")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a TOML file with the tables ``[ground]``, ``[[body]]`` and ``[air]``.

        Raises
        ------
        ValueError
            If a key is unknown or a value is unusable. The message names it.
        """
        return cls(**read_site(path))

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """Return the site that some settings describe, such as those of a `MapResult`.

        `ground`, `temperature` and the like take the place of the values in `site`. A train without
        a ground gets its ballast.
        """
        values = site_values(settings)
        if "ground" not in values and settings.get("rail_height") is not None:
            floor = settings["rail_height"] - _BALLAST_DEPTH
            values |= {"ground": floor, "flow_resistivity": _BALLAST}
        if settings.get("sound_speed", SOUND_SPEED) != SOUND_SPEED:
            values["sound_speed"] = settings["sound_speed"]
        return cls(**values)

    @property
    def c(self) -> float:
        """The speed of sound in m/s: as given, or 331.3 √(1 + T/273.15) at the temperature T."""
        if self.sound_speed is not None or self.temperature is None:
            return self.sound_speed or SOUND_SPEED
        return float(_SOUND_SPEED_AT_ZERO * np.sqrt(1 + self.temperature / 273.15))

    @property
    def wind_mach(self) -> Floats:
        """The wind's Mach vector, shape (3,)."""
        return np.array(self.wind or (0.0, 0.0, 0.0)) / self.c

    @property
    def absorption(self) -> AirAbsorption | None:
        """The absorption in air, if anything is known of the air."""
        air = {name: getattr(self, name) for name in ("temperature", "humidity", "pressure")}
        known = {name: value for name, value in air.items() if value is not None}
        return AirAbsorption(**known) if known else None

    @property
    def propagation(self) -> Propagation:
        """The model of the ground and the bodies."""
        ground = None
        if self.ground is not None:
            ground = Ground((0, self.ground, 0), (0, 1, 0), self.flow_resistivity)
        if not self.bodies:
            return ground or FreeField()
        contours = [np.pad(_outline(body), [(1, 0), (0, 0)]) for body in self.bodies]
        return BEM25D(contours, ground, flow_resistivity=self.bodies[0].flow_resistivity)

    def surroundings(self, turn: Floats | None = None) -> dict[str, Any]:
        """Return `propagation`, `absorption` and `env`, as keywords of `MovingSteer25D`.

        Parameters
        ----------
        turn : numpy.ndarray, shape (3, 3), optional
            The matrix that takes the site's axes to the steering's. It turns only the wind.
        """
        env, mach = ac.Environment(c=self.c), self.wind_mach
        if size := float(np.linalg.norm(mach)):
            way = mach / size if turn is None else turn @ mach / size
            env = ac.UniformFlowEnvironment(c=self.c, ma=size, fdv=way)
        return {"propagation": self.propagation, "absorption": self.absorption, "env": env}

    def hides(self, source: Floats, receiver: Floats) -> bool:
        """Whether a body blocks the line of sight between two positions, each of the shape (3,)."""
        ends = as_complex(np.transpose([source, receiver])[1:])
        return any(separates(as_complex(_outline(body)), ends) for body in self.bodies)

    def require_in_air(self, mics: Floats, what: str = "the array") -> None:
        """Raise a ValueError, which calls `mics` (3, n) `what`, unless they are in the open."""
        if self.ground is not None and self.ground > (lowest := mics[1].min()):
            raise ValueError(
                f"The lowest microphone of {what}, at y = {lowest:.3g} m, is below the ground. "
                "Give `ground` in the microphones' coordinates: it is negative if their origin is "
                "above it."
            )
        places = as_complex(mics[1:])
        for body in self.bodies:
            polygon = as_complex(_outline(body))
            if Outline([polygon], None).covers(places).any() or separates(polygon, places):
                raise ValueError(
                    f"The site's {body.name!r} goes through {what}. A body extends along the whole "
                    "track, and its points are pairs of y and z in the microphones' axes."
                )


def _outline(body: Body) -> Floats:
    """Return the y and z of a body's corners, anticlockwise; shape (2, corners)."""
    corners = as_complex(np.transpose(body.points))
    if len(corners) == 2:
        across = 0.5j * _SCREEN * np.diff(corners) / abs(np.diff(corners))
        corners = np.concatenate([corners - across, corners[::-1] + across])
    polygon = checked_polygon(corners, f"The site's {body.name!r}")
    return np.array([polygon.real, polygon.imag])
