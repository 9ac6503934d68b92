"""A recording beside a track along x, with the band and the frames that suit its array."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.travel import travel_gradients, travel_times
from acoular_loeve._maths.stft.beams import array_size
from acoular_loeve._maths.stft.frames import frame_length, hann, stft

#: The fewest samples in which a motion is looked for: four of the shortest frames.
LEAST_SAMPLES = 128
#: Fewer microphones hear a vehicle as one source that wanders from its front to its rear. They tell
#: no acceleration, no jump and no depth.
FEWEST_MICS = 4
#: The sine of the greatest angle from broadside at which a source is followed.
EDGE = 0.8
#: The top of the low band, against the whole one. A long vehicle close by is coherent only there.
LOW_BAND = 1 / 4
#: The lowest bin that is used. A Hann window leaks a channel's offset into those below.
FIRST_BIN = 2
#: The highest frequency as a fraction of the sampling rate. Above it lie the aliases.
_USABLE = 0.48
#: Half the Rayleigh width of a beam, in wavelengths over the aperture.
_HALF_BEAM = 0.6
#: A source may turn by this angle, in radians, within a frame that follows it. In longer frames its
#: peak smears, and the intervals widen.
_TURN = 0.1
#: Such a frame keeps this fraction of a fixed beam's frame, or a fast source close by has few bins.
_SHORTEST = 1 / 3
#: One step takes at most this many frames, which bounds its time. A small array gains less from
#: each, and takes up to this many frames times microphones.
_MOST_FRAMES, _MOST_SPECTRA = 400, 10_000
#: Sources may be on one vehicle if the next one follows within these seconds or metres. With less,
#: a bus falls apart at its axles. With more, a car that follows closely is lost.
_HEADWAY, GAP = 0.6, 8.0


@dataclass(frozen=True)
class Trackside:
    """Samples and their geometry. Times count from the first sample, and lengths are in metres."""

    #: Shape (samples, mics). Frames are cut fastest from those of `stft.frames.by_channel`.
    samples: Floats
    sample_freq: float
    #: Shape (3, mics).
    mics: Floats
    #: Sources are searched for in the plane z = `distance`.
    distance: float
    c: float
    #: The wind's Mach vector.
    wind: Floats
    #: The highest frequency used, in wavelengths over the array's size.
    wavelengths: float = 18.0
    #: The angle in radians by which these axes are turned about z from the array's own.
    angle: float = 0.0
    #: The y of a ground in the array's own axes, if one is given.
    ground: float | None = None
    #: The greatest distance between two successive sources of one vehicle.
    gap: float = GAP

    def turned(self, angle: float) -> "Trackside":
        """Return the same recording in axes turned from x towards y by a further `angle`."""
        turn = rotation(angle)
        return replace(self, mics=turn @ self.mics, wind=turn @ self.wind, angle=self.angle + angle)

    @cached_property
    def views(self) -> list["Trackside"]:
        """The array and, above a ground, its mirror image, which hears the reflected sound."""
        if self.ground is None:
            return [self]
        up = rotation(self.angle)[:, 1]
        return [
            self,
            replace(self, mics=self.mics - 2 * np.outer(up, up @ self.mics - self.ground)),
        ]

    @cached_property
    def centre(self) -> Floats:
        """The mean position of the microphones, shape (3,)."""
        return self.mics.mean(axis=1)

    @cached_property
    def size(self) -> float:
        """The array's greatest aperture in any direction."""
        return array_size(self.mics)

    @property
    def sonic(self) -> float:
        """The speed from which a source may be supersonic in the wind."""
        return float(self.c * (1 - np.linalg.norm(self.wind)))

    @property
    def duration(self) -> float:
        """The length of the record in seconds."""
        return len(self.samples) / self.sample_freq

    @property
    def depth(self) -> float:
        """The distance from the array's centre to the plane z = `distance`."""
        return float(self.distance - self.centre[2])

    @property
    def highest(self) -> float:
        """The highest frequency used, in Hz."""
        return min(_USABLE * self.sample_freq, self.wavelengths * self.c / self.size)

    @cached_property
    def steps(self) -> Floats:
        """Half the width of the narrowest beam along each axis, as a change of sin(angle)."""
        return _HALF_BEAM * self.c / self.highest / np.maximum(4 * self.mics.std(axis=1), 1e-9)

    @cached_property
    def tells_height(self) -> bool:
        """Whether the array resolves the plane. If not, sources are taken to be level with it."""
        least = np.linalg.eigvalsh(np.cov(self.mics[:2], bias=True))[0]
        return bool(4 * max(least, 0) ** 0.5 > 2 * _HALF_BEAM * self.c / self.highest)

    @property
    def most_frames(self) -> int:
        """The number of frames that one step may take."""
        return max(_MOST_FRAMES, _MOST_SPECTRA // self.mics.shape[1])

    @cached_property
    def frame(self) -> int:
        """The samples in a frame of the fixed beams."""
        crossing = self.size / self.c * self.sample_freq
        return frame_length(crossing, LEAST_SAMPLES / 4, len(self.samples) / 4)

    def frame_at(self, speed: float) -> int:
        """Return the samples in a frame that is cut for a focus that moves at `speed` m/s."""
        turning = _TURN * self.depth / max(speed, 1e-9) * self.sample_freq
        length = min(max(turning, _SHORTEST * self.frame), self.frame)
        return fft.next_fast_len(int(length), real=True)

    def headway(self, speed: float) -> float:
        """Return the most seconds between two successive sources of a vehicle at `speed` m/s."""
        return max(_HEADWAY, self.gap / max(speed, 1e-9))

    def on_plane(self, x: Floats | float, y: Floats | float) -> Floats:
        """Return the positions (..., 3) with these coordinates in the plane z = `distance`."""
        return np.stack(np.broadcast_arrays(x, y, float(self.distance)), axis=-1)

    def slant(self, places: Floats) -> Floats:
        """Return the distances from the array's centre to lines along x through `places`."""
        return np.hypot(places[..., 1] - self.centre[1], places[..., 2] - self.centre[2])

    def travel(self, places: Floats) -> Floats:
        """Return the travel times from `places` (..., 3) to the microphones, shape (..., mics)."""
        return travel_times(places, self.mics, self.c, self.wind)[0]

    def gradients(self, places: Floats) -> tuple[Floats, Floats]:
        """Return `travel`, and its derivatives by the places, shape (..., mics, 3)."""
        return travel_gradients(places, self.mics, self.c, self.wind)

    def frequencies(self, length: int) -> Floats:
        """Return the frequencies in Hz of the bins that are used of frames of `length` samples."""
        freqs = fft.rfftfreq(length, 1 / self.sample_freq)
        return freqs[FIRST_BIN : max(FIRST_BIN + 1, freqs.searchsorted(self.highest))]

    def spectra(self, starts: Ints, length: int, mics: Ints | slice = slice(None)) -> Complexes:
        """Return the `stft` of Hann frames at their `frequencies`, shape (frames, mics, bins)."""
        bins = slice(FIRST_BIN, FIRST_BIN + len(self.frequencies(length)))
        return stft(self.samples[:, mics], starts, hann(length), bins)


def rotation(angle: float) -> Floats:
    """Return the matrix that gives coordinates in axes turned about z, from x towards y."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
