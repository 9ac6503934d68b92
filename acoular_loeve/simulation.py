"""A pass-by simulated in the time domain, with none of the model's maths."""

from collections.abc import Iterator

import acoular as ac

import numpy as np
from traits.api import Callable, CArray, Float, Instance, Property

from ._adapters.copies import KeepsSamples
from ._adapters.geometry import cubic_pieces, knot_times, medium, positions, spline_of
from ._base.reprs import settings_repr
from ._base.threads import in_slices
from ._base.typing import Floats
from ._cache.digest import digest_property
from ._maths.simulator_kernel import moving_point

#: The signal is resampled by this factor before it is interpolated.
_UPSAMPLING = 8
#: A path that comes closer than this to a microphone, in metres, hits it.
_CLEARANCE = 1e-3
#: Small blocks are simulated together, up to this many samples.
_AT_ONCE = 4096


class PassBySource(ac.SamplesGenerator, KeepsSamples):
    """The microphone signals of a moving point source.

    A source with the signal s gives p(t) = s(τ) / (R (1 − M_r)^e), where t = τ + R/c. The signal
    starts at τ = 0 and repeats before and after. As in Acoular's sources there is no anti-aliasing
    filter. Add sources with `acoular.SourceMixer`.

    Parameters
    ----------
    signal : acoular.SignalGenerator
        The signal s, which is the pressure at 1 m when the source is at rest.
    mics : acoular.MicGeom
        The microphones.
    trajectory : acoular.Trajectory
        The motion, which may be curved. It is extrapolated beyond its points.
    loc : array_like, shape (3,), default the origin
        The position on the vehicle. The source is at ``loc + trajectory.location(t)``, as a grid
        point is.
    conv_exponent : float, default 1
        The exponent e of the convective amplification.
    env : acoular.Environment
        Still air, or uniform wind.
    ground : Ground, optional
        A rigid ground, which adds an image source. The default is free field.
    directivity : callable, optional
        The factor on the pressure in each direction. It takes unit vectors of the shape (3, n),
        from the source at the time of emission towards a microphone, in the microphones' axes.
        ``lambda u: u[2]`` is a dipole along z. The default is 1.

    Attributes
    ----------
    sample_freq, num_samples, num_channels
        These follow `signal` and `mics`.
    digest : str
        A digest of all settings. Its listeners hear of every change of one.
    """

    signal = Instance(ac.SignalGenerator)
    mics = Instance(ac.MicGeom)
    trajectory = Instance(ac.Trajectory)
    loc = CArray(dtype=float, shape=(3,), value=np.zeros(3))
    conv_exponent = Float(1.0)
    env = Instance(ac.Environment, args=())
    ground = Instance("acoular_loeve.ground.Ground")
    directivity = Callable()

    sample_freq = Property()
    num_samples = Property()
    num_channels = Property()
    digest = digest_property("signal", "mics", "trajectory", "env", "ground")

    __repr__ = settings_repr

    def _get_sample_freq(self) -> float:
        return self.signal.sample_freq if self.signal else 1.0

    def _get_num_samples(self) -> int:
        return self.signal.num_samples if self.signal else 0

    def _get_num_channels(self) -> int:
        return self.mics.num_mics if self.mics else 0

    def result(self, num: int = 128) -> Iterator[Floats]:
        """Yield the signals in Pa, in new blocks of shape (`num`, mics) and a shorter last."""
        if not self.num_samples:
            raise ValueError("PassBySource needs a signal, with num_samples above zero.")
        if not np.isfinite([self.conv_exponent, *self.loc]).all():
            raise ValueError("conv_exponent and loc must be finite numbers.")
        # The path during the record, in straight steps.
        steps = np.linspace(
            0, self.num_samples / self.sample_freq, len(knot_times(self.trajectory)) + 8
        )
        path = np.array(self.trajectory.location(steps)) + self.loc[:, None]
        c, wind = medium(self.env)
        knots, pieces = self._path(c, wind)
        receivers = self._receivers(wind, path)
        signal = np.pad(np.asarray(self.signal.usignal(_UPSAMPLING), float), (2, 3), mode="wrap")
        rate, exponent = float(_UPSAMPLING * self.sample_freq), self.conv_exponent

        def simulate(times: Floats) -> Floats:
            out = np.zeros((self.num_channels, len(times)))

            def add(part: slice) -> None:
                for mics in receivers:
                    some = np.ascontiguousarray(mics[:, part])
                    sound, emitted = np.empty((2, *out[part].shape))
                    moving_point(
                        signal, rate, knots, pieces, some, wind, c, exponent, times, sound, emitted
                    )
                    if self.directivity is not None:
                        sound *= self._directivity_factors(some, emitted)
                    out[part] += sound

            in_slices(add, len(out), out.size)
            if not np.isfinite(out).all():
                raise ValueError(
                    "The pass-by is not finite: the signal or the directivity has NaNs, or the "
                    "path turns supersonic where it is extrapolated."
                )
            return np.ascontiguousarray(out.T)

        chunk = num * max(1, _AT_ONCE // num)
        for start in range(0, self.num_samples, chunk):
            block = simulate(
                np.arange(start, min(start + chunk, self.num_samples)) / self.sample_freq
            )
            yield from np.split(block, range(num, len(block), num))

    def _directivity_factors(self, mics: Floats, emitted: Floats) -> Floats:
        """Evaluate the directivity towards `mics` (3, n) at emission times (n, times) in s."""
        places = self.loc[:, None, None] + spline_of(self.trajectory)(emitted).transpose(2, 0, 1)
        rays = mics[:, :, None] - places
        directions = (rays / np.linalg.norm(rays, axis=0)).reshape(3, -1)
        factors = np.asarray(self.directivity(directions))
        if factors.shape not in [(), (emitted.size,)] or np.iscomplexobj(factors):
            raise ValueError(
                f"directivity returned {factors.dtype} of the shape {factors.shape}. For unit "
                "vectors of the shape (3, n), it must return n real factors on the pressure."
            )
        return np.broadcast_to(factors, emitted.size).reshape(emitted.shape)

    def _path(self, c: float, wind: Floats) -> tuple[Floats, Floats]:
        """Return the start in s of each cubic piece of the path, and its coefficients (3, 4).

        `c` is the speed of sound in m/s, and `wind` (3,) the Mach vector. A supersonic path is
        refused.
        """
        spline = spline_of(self.trajectory)
        knots = spline.t
        starts, pieces = cubic_pieces(self.trajectory)
        pieces[:, :, 3] += self.loc
        velocity = spline(np.linspace(knots[0], knots[-1], 8 * len(knots)), 1)
        if np.linalg.norm(velocity / c - wind, axis=1).max() >= 1:
            raise ValueError("The trajectory reaches the speed of sound. Keep it subsonic.")
        return starts, pieces

    def _receivers(self, wind: Floats, path: Floats) -> list[Floats]:
        """List the microphones (3, n) and, over ground, their mirror images, which get the echo.

        The source's `path` (3, times) in m must neither hit a microphone nor pass below the ground.
        """
        mics = positions(self.mics, "mics")
        for number, mic in enumerate(mics.T):
            if _least_distance(path, mic) < _CLEARANCE:
                raise ValueError(
                    f"The path hits microphone {number}. The source is at "
                    "loc + trajectory.location(t): move one of them."
                )
        if self.ground is None:
            return [mics]
        if wind.any() or self.ground.flow_resistivity is not None or self.ground.impedance:
            raise ValueError(
                "PassBySource simulates only a rigid Ground in still air. Remove the wind or the "
                "ground's flow_resistivity and impedance."
            )
        normal = self.ground.normal / np.linalg.norm(self.ground.normal)
        level = normal @ self.ground.point
        if not min((normal @ mics).min(), (normal @ path).min()) >= level - 1e-9:
            raise ValueError(
                "The source or a microphone is below the ground. Its normal must point to the air."
            )
        return [mics, mics - 2 * np.outer(normal, normal @ mics - level)]


def _least_distance(path: Floats, point: Floats) -> float:
    """Return the least distance in m from a point (3,) to a polyline (3, corners)."""
    offsets, steps = point[:, None] - path[:, :-1], np.diff(path)
    along = (offsets * steps).sum(axis=0) / np.maximum((steps**2).sum(axis=0), 1e-30)
    return float(np.linalg.norm(offsets - along.clip(0, 1) * steps, axis=0).min())
