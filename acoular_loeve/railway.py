"""The railway model as the end of an Acoular chain.

In each band and short frame, the microphones' cross-spectral matrix is modelled as

    Σ(t) = Σ_kinds S Σ_axles g R(t) + other sources + noise

R is the matrix of one kind of radiator, such as a rail's wave or a wheel's web, at the place of an
axle. S is that kind's power, and g the axle's own factor. The steps are in `_maths/railway`:

1. `stack` and `search` find the speed, the axles and the other sources.
2. `fit` finds the most likely S, g and decay rates in each band.
3. `levels` gives the sound of track and wheels, and `findings` the wheels with a fault.
"""

from collections.abc import Sequence

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Any, CFloat, HasStrictTraits, Instance, Property, Union

from ._adapters.samples import require_channels
from ._base.levels import third_centre, third_number
from ._base.locks import lock_of
from ._base.reprs import settings_repr
from ._base.typing import Floats
from ._cache.digest import digest_property
from ._maths.railway.fit import Train
from ._maths.railway.frames import velocity_of
from ._readers.rail_settings import GAUGE, WHEEL_DIAMETER, named_receiver, rail_settings
from .parts.breakdown import Breakdown
from .parts.part import as_point
from .parts.rolling_noise import RollingNoise
from .parts.train import TrainSound
from .parts.train_pass import TrainPass, knots_of
from .sources import FoundSource
from .spectra import LoeveSpectra
from .steering import MovingSteer25D

_SETTINGS = ("rail_height", "distance", "gauge", "wheel_diameter", "axles", "train_length")


class RailwayModel(HasStrictTraits):
    """A train's track and wheels, told apart by a fit of their kinds of source.

    Both rails carry a vertical and a lateral wave from each contact. The wheels on both sides are
    rings of dipoles, and other sources are points. The track runs along x, and y points up. All of
    this has been tried on simulations only.

    Parameters
    ----------
    freq_data : LoeveSpectra
        The recording and its window.
    steer : MovingSteer25D
        The microphones, the air, and the ballast as its `propagation`. Its grid is not used.
        Without a `trajectory`, the motion is found from the sound.
    rail_height, distance : float
        The y of the rails' heads and the z of the near one in m, in the microphones' axes.
    gauge, wheel_diameter : float, default 1.435 and 0.92
        In m.
    axles : sequence of float or path-like, optional
        The x of the axles on the train in m, or a table of them. By default they are found.
    train_length : float, optional
        Over the buffers, in m. By default they lie 2 m beyond the outer axles.

    Attributes
    ----------
    trajectory : acoular.Trajectory
        That of `steer`, or the one that was found. Other methods can map with it.
    digest : str
        A digest of all settings and samples.

    References
    ----------
    Thompson (2009), Railway Noise and Vibration, Elsevier.

    Kitagawa and Thompson (2010), The horizontal directivity of noise radiated by a rail and
    implications for use of microphone arrays, J. Sound Vib. 329, 202-220.
    """

    freq_data = Instance(LoeveSpectra)
    steer = Instance(MovingSteer25D)
    rail_height = Union(None, CFloat)
    distance = Union(None, CFloat)
    gauge = CFloat(GAUGE)
    wheel_diameter = CFloat(WHEEL_DIAMETER)
    axles = Any()
    train_length = Union(None, CFloat)
    trajectory = Property(transient=True)
    digest = digest_property("freq_data", "steer")

    #: The digest, the model on the record, the train, and its sound by the numbers of the bands.
    _known = Any(("",), transient=True, derived=True)

    __repr__ = settings_repr

    def sources(self, frange: Sequence[float]) -> list[FoundSource]:
        """List the track, each axle's wheels and the other sources, loudest (A-weighted) first.

        `frange` names third octaves, each by a frequency in Hz.
        """
        return [source for source, *_ in self._sound(frange).listed]

    def breakdown(
        self, frange: Sequence[float], receiver: ArrayLike | str = "iso3095"
    ) -> Breakdown:
        """Divide the sound among the parts "track", "wheels" and "(other)".

        Parameters
        ----------
        frange : sequence of float
            Third octaves, each by a frequency in Hz.
        receiver : array_like of shape (3,) or 'iso3095'
            Where the exposures apply, in the microphones' axes. The point of ISO 3095 lies 7.5 m
            from the track's centre and 1.2 m above the rails, at x = 0.
        """
        return self._sound(frange).breakdown(self._receiver(receiver))

    def rolling_noise(
        self, frange: Sequence[float], receiver: ArrayLike | str = "iso3095"
    ) -> RollingNoise:
        """Return the axles, the bad wheels, the rail's wave and L_pAeq,Tp. See `breakdown`."""
        return self._sound(frange).rolling_noise(self._receiver(receiver))

    def _receiver(self, receiver: ArrayLike | str) -> Floats:
        return as_point(named_receiver(receiver, self.trait_get(*_SETTINGS)))

    def _get_trajectory(self) -> ac.Trajectory:
        if self.steer is not None and self.steer.trajectory is not None:
            return self.steer.trajectory
        passing, train, _ = self._found()
        times = knots_of(train, passing.record)
        return ac.Trajectory(points={t: (float(train.motion(t)), 0, 0) for t in times})

    def _found(self) -> tuple[TrainPass, Train, dict[tuple[int, ...], TrainSound]]:
        """Find the train, unless that is done for the present settings."""
        if any(getattr(self, name) is None for name in ("freq_data", "steer", *_SETTINGS[:2])):
            raise ValueError("RailwayModel needs freq_data, steer, rail_height and distance.")
        with lock_of(self):
            if self._known[0] != self.digest:
                given = self.trait_get(*_SETTINGS)
                given |= rail_settings(given)
                (record,), path = self.freq_data._records(), self.steer.trajectory
                require_channels(record.samples.shape[1], self.steer.mics.num_mics)
                times = record.start + np.linspace(0, record.duration, 9)
                if path is not None and np.abs(np.array(path.location(times))[1:]).max() > 0.05:
                    raise ValueError(
                        "The trajectory of a train has to run along x through the origin."
                    )
                motion = path and (lambda t: np.reshape(path.location(np.ravel(t))[0], np.shape(t)))
                passing = TrainPass(record, self.steer, given)
                train = passing.find(motion, given["axles"])
                self._known = self.digest, passing, train, {}
            return self._known[1:]

    def _sound(self, frange: Sequence[float]) -> TrainSound:
        """Fit the third octaves at `frange` Hz, or recall that fit."""
        passing, train, sounds = self._found()
        speed = np.abs(velocity_of(train.motion, np.array(train.time)))
        top = passing.record.sample_freq / 2 * (1 - speed / passing.scene.c) / 2 ** (1 / 6)
        if not (np.size(frange) and 20 <= np.min(frange) <= np.max(frange) < top):
            raise ValueError(
                f"frange must name third octaves from 20 to {top:.0f} Hz, not {frange}."
            )
        numbers = tuple(sorted(set(map(third_number, np.ravel(frange)))))
        with lock_of(self):
            if numbers not in sounds:
                sounds[numbers] = TrainSound(
                    passing, train, self.trajectory, third_centre(numbers), self.train_length
                )
            return sounds[numbers]
