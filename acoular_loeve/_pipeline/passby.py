"""What is known of one pass-by. Each stage of `map_recording` takes it, and adds to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import acoular as ac

import numpy as np

from acoular_loeve._adapters.track import Track
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve.array.check import SelfCheck
from acoular_loeve.motion.straight import MotionEstimate
from acoular_loeve.propagation import Propagation
from acoular_loeve.settings import MapSettings
from acoular_loeve.site import Site

from .grid_motion import GridMotion


@dataclass(frozen=True)
class PassBy:
    """The samples, the geometry and the motion of a pass-by. A stage returns a changed copy."""

    #: The window that is mapped, after all corrections.
    record: Record
    #: The same window with any sound at rest still in it: what the microphones measured.
    measured: Record
    #: One valid microphone for each channel of the records, in the user's axes.
    array: ac.MicGeom
    #: As the user gave them, but with the speed of sound that the temperature sets.
    settings: MapSettings
    #: Whether the samples are in Pa.
    calibrated: bool
    #: The fixes of `settings.track`, and the times in s at which the light barriers were broken.
    track: Track | None = None
    crossings: tuple[float, ...] = ()
    #: The outcome of `find_motion`. A failure is kept, since the check may yet find its cause.
    found_motion: GridMotion | ValueError | None = None
    #: The check whose distance and speed of sound are used, after `self_calibrate`.
    fitted: SelfCheck | None = None
    #: The samples and the microphones of an array beyond the track. Only an inversion uses them.
    far_side: tuple[Record, ac.MicGeom] | None = None
    #: The motion as a search for all pass-bys has found it, which takes the place of an estimate.
    given_estimate: MotionEstimate | None = None
    #: The half width in degrees of the 90 % interval of a slope that `refine_motion` has estimated.
    slope_uncertainty: float = np.nan

    @property
    def motion(self) -> GridMotion:
        """The vehicle's motion. Raises the error of a search for it that has failed."""
        if not isinstance(self.found_motion, GridMotion):
            raise self.found_motion or RuntimeError("find_motion has to come first.")
        return self.found_motion

    @cached_property
    def site(self) -> Site:
        """The ground, the bodies and the air, in the array's axes."""
        return Site.of(vars(self.settings if self.fitted is None else self.in_use))

    @property
    def surroundings(self) -> Propagation:
        """The model of the site's ground and bodies."""
        return self.site.propagation

    @property
    def given_distance(self) -> float:
        """The z of the map in m, as the track or else the settings give it."""
        return self.settings.distance if self.track is None else self.motion.track_distance

    @cached_property
    def in_use(self) -> MapSettings:
        """The settings with the distance and the speed of sound that the map is made with."""
        distance, c = self.given_distance, self.settings.sound_speed
        if self.fitted is not None:
            distance = self.fitted._corrected("distance", distance)
            c = self.fitted._corrected("sound_speed", c)
        return replace(self.settings, distance=distance, sound_speed=c)

    @property
    def mics(self) -> ac.MicGeom:
        """The valid microphones in the axes of the map."""
        return self.motion.in_map_axes(self.array)

    def with_far_side(self) -> "PassBy":
        """Return the pass-by with the channels of both sides of the track, the near ones first."""
        if self.far_side is None:
            return self
        record, array = self.far_side
        return replace(
            self,
            record=replace(self.record, samples=np.hstack([self.record.samples, record.samples])),
            array=ac.MicGeom(pos_total=np.hstack([self.array.pos, array.pos])),
            far_side=None,
        )
