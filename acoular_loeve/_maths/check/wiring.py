"""Faults that no small step mends: channels that are permuted, inverted, far too late or dead."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, optimize, sparse

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared

from .fit import ArrayFit, correlation, dot
from .images import Imager
from .outliers import about_the_usual

#: The usual mistakes of wiring are tried on this many of the loudest frames.
_LOUDEST_FRAMES = 4
#: An order may be shifted by up to this many channels that are no part of the array.
_LONGEST_SHIFT = 16
#: Another wiring must focus this much better than the given one. A ring or a line focuses as well
#: when it is shifted or reversed.
_SHARPER = 1.15
#: The best wiring must focus this much better than the median one. Noise alone gives a highest
#: beam in each, and would rewire a small array at random.
_ABOVE_NOISE = 2.0
#: A channel is suspect below this fraction of the usual correlation with the model. Suspects are
#: left out of the prediction that they are tested against.
_SUSPECT = 0.8
#: A channel has found its microphone at this fraction. With less, a dead one fits at some lag.
_FOUND = 0.5
#: What an exchange and a lag must gain in correlation, beyond chance and this fraction of the
#: unexplained sound. Without these margins, good channels are exchanged or called late beside a
#: ground or a source at rest.
_FOR_AN_EXCHANGE, _FOR_A_DELAY, _DOUBT = 0.02, 0.03, 0.15
#: The least usual correlation at which the channels are judged. Below it, gains are noise.
_CLEAR = 0.4
#: A correlation must be this many σ above chance, or a short record gives false faults.
_SIGNIFICANT = 4.5
#: Correlations are evaluated this many times in a sample.
_FINE = 4
#: A channel whose correlation is above this fraction of the best is not searched for a long lag.
_IN_PLACE = 0.95
#: A lag of up to this many samples is left to the fit. Repairs of it would use up the tries.
_WITHIN_REACH = 0.6
#: The better half of the channels is chosen anew until at most this fraction changes, but at most
#: this often. The first choice rests on a prediction that a faulty group has spoilt.
_SAME_HALF, _MOST_HALVINGS = 1 / 16, 6
#: A channel that fits badly is sound if it is this fraction as like one of this many neighbours
#: as they are like theirs. Otherwise a long vehicle makes channels at the rim seem dead.
_AS_ALIKE, _NEIGHBOURS = 0.6, 4
#: In a scrambled array, over this fraction of the microphones is nearer than the most alike one.
_SCRAMBLED = 0.25


@dataclass(frozen=True)
class Wiring:
    """For each microphone: the channel that carries it, its sign, its lag, and if it is usable."""

    order: Ints
    signs: Ints
    #: In samples of the segment.
    lags: Floats
    usable: Bools

    @classmethod
    def plain(cls, count: int) -> "Wiring":
        """Make the wiring of `count` channels that are as the microphones' table says."""
        return cls(np.arange(count), np.ones(count, int), np.zeros(count), np.ones(count, bool))

    @property
    def changes_samples(self) -> bool:
        """Whether `apply` does anything."""
        return bool((np.diff(self.order) != 1).any() or (self.signs < 0).any() or self.lags.any())

    def apply(self, samples: Floats) -> Floats:
        """Permute, invert and advance `samples` (channels, t) into the microphones' signals."""
        out = samples[self.order] * self.signs[:, None].astype(samples.dtype)
        if (late := self.lags != 0).any():
            size = fft.next_fast_len(out.shape[1] + int(np.abs(self.lags).max()) + 1, real=True)
            turns = np.exp(2j * np.pi * np.outer(self.lags[late], fft.rfftfreq(size)))
            out[late] = fft.irfft(fft.rfft(out[late], size) * turns, size)[:, : out.shape[1]]
        return out

    def then(self, other: "Wiring") -> "Wiring":
        """Compose this wiring with an `other` one that is applied after it."""
        signs, lags = self.signs[other.order] * other.signs, self.lags[other.order] + other.lags
        signs *= 1 if signs[other.usable].sum() >= 0 else -1
        return Wiring(
            self.order[other.order], signs, about_the_usual(lags, other.usable), other.usable
        )


def sharpest_wiring(imager: Imager, samples: Floats) -> Wiring:
    """Choose the one of the usual permutations and inversions that gives the highest beams.

    It needs no motion, so it also serves where the faults hide the pass-by.
    """
    spectra = imager.spectra(samples)
    spectra = spectra[np.argsort(-squared(spectra).sum(axis=(1, 2)))[:_LOUDEST_FRAMES]]
    ways = list(_usual_mistakes(len(samples)))
    tried = np.concatenate(
        [spectra[:, way.order] * way.signs.astype("f4")[:, None] for way in ways]
    )
    heights = imager.beams(tried, ways[0].usable).max(axis=1).reshape(len(ways), -1).sum(axis=1)
    heights[0] *= _SHARPER
    return (
        ways[int(heights.argmax())]
        if heights.max() > _ABOVE_NOISE * np.median(heights)
        else ways[0]
    )


def is_scrambled(samples: Floats, mics: Floats, chance: float) -> bool:
    """Test whether the most alike of `samples` (channels, t) lie far apart in `mics` (3, mics).

    They must be alike well beyond `chance`, since in noise the most alike are any two.
    """
    alike, gaps = _likeness(samples), _gaps(mics)
    nearer = (gaps < gaps[np.arange(len(gaps)), alike.argmax(axis=1), None]).mean(axis=1)
    is_heard = np.median(alike.max(axis=1)) > 2 * _SIGNIFICANT * chance
    return bool(is_heard and np.median(nearer) > _SCRAMBLED)


def _likeness(samples: Floats) -> Floats:
    """Compute the size of the correlation of each two whitened channels, with a zero diagonal."""
    return np.abs(samples @ samples.T) / samples.shape[1] * (1 - np.eye(len(samples)))


def _gaps(mics: Floats) -> Floats:
    """Compute the distances in m between the microphones, shape (mics, mics)."""
    return np.linalg.norm(mics[:, :, None] - mics[:, None], axis=0)


def _usual_mistakes(count: int) -> Iterator[Wiring]:
    """Yield the plain wiring; shifted, reversed and transposed orders; and inverted halves."""
    plain = Wiring.plain(count)
    n, blocks = plain.order, [size for size in (2, 4, 8, 16, 32) if count % size == 0]
    orders = [n, n[::-1], *(np.roll(n, by) for by in range(-_LONGEST_SHIFT, _LONGEST_SHIFT + 1))]
    orders += [np.roll(n, count // 2), np.argsort(np.argsort((n + 1).astype(str)))]
    for size in blocks:
        orders += [n.reshape(-1, size)[:, ::-1], n.reshape(-1, size)[::-1], n.reshape(-1, size).T]
    for order in dict.fromkeys(tuple(each.ravel()) for each in orders):
        yield Wiring(np.array(order), plain.signs, plain.lags, plain.usable)
    for inverted in (n % 2, 2 * n // count, n // 8 % 2, n // 16 % 2):
        yield Wiring(n, 1 - 2 * inverted, plain.lags, plain.usable)


def rewire(fit: ArrayFit, chance: float) -> Wiring | None:
    """Find the wiring with which the channels fit the sources best; None if that is not clear.

    The sources' signals are taken from the half of the channels that agree best, which faults in
    the others cannot spoil. `chance` is the scatter of a correlation.

    Lags that were repaired before are judged anew. To a source at rest, a channel in another place
    is only late, and the moving sources that tell the two apart may have been found since.
    """
    samples, fit = fit.excerpt.samples, fit.copy()
    match = correlation(samples, fit.from_the_others())
    # Without this shortcut, the check takes a fifth longer.
    if match.min() > _SUSPECT and not fit.lags.any():
        return Wiring.plain(len(samples))
    is_heard = _is_heard(fit, match, chance)
    for _ in range(_MOST_HALVINGS):
        if np.sum((best := match >= np.median(match)) != fit.used) <= _SAME_HALF * len(match):
            break
        fit.used = best
        fit.sweep()
        fit.sweep()  # one leaves too much of the other half in the signals
        match = correlation(samples, fit.from_the_others())
    usual = float(np.median(match[fit.used]))
    if usual < max(_CLEAR, _SIGNIFICANT * chance / _FOUND):
        return None
    fit.used = match > _SUSPECT * usual
    fit.sweep()
    doubt = chance + _DOUBT * (1 - usual**2)
    repaired = fit.lags * fit.excerpt.rate
    as_recorded = replace(Wiring.plain(len(samples)), lags=-repaired).apply(samples)
    values, lags = _pairings(as_recorded, fit.from_the_others(), _FOR_A_DELAY + doubt)
    scores = np.abs(values) - (_FOR_A_DELAY + doubt) * (lags != 0)
    scores *= np.abs(values) > _FOUND * usual
    bonus = (_FOR_AN_EXCHANGE + doubt) * np.eye(len(samples))
    mics, order = optimize.linear_sum_assignment(scores + bonus, maximize=True)
    is_found = scores[mics, order] > 0
    usable = is_found | is_heard[order]
    signs = np.where(is_found & (values[mics, order] < 0), -1, 1)
    # Where a lag was wrong, the fit's own delay has made up for some of it.
    lags = lags[mics, order] + fit.delays * fit.excerpt.rate * (repaired != 0)
    lags = _beyond_reach(_beyond_reach(lags) - repaired[order])
    return Wiring(order, signs, lags * is_found, usable)


def _beyond_reach(lags: Floats) -> Floats:
    """Set those of some `lags` in samples to zero that the fit takes up by itself."""
    return lags * (np.abs(lags) > _WITHIN_REACH)


def without_mistakes(wiring: Wiring, fit: ArrayFit, given: Floats) -> Wiring | None:
    """Take back the repairs that fit worse than the `given` channels do; None if there are none.

    A repair that rested on few sources may have mimicked the others. Channels that were exchanged
    among each other go back together.
    """
    plain, sound = Wiring.plain(len(given)), fit.from_the_others()
    links = sparse.coo_array((plain.signs, (plain.order, wiring.order)))
    cycle = sparse.csgraph.connected_components(links)[1]
    gained = correlation(fit.excerpt.samples, sound) - correlation(given, sound)
    if not (back := (np.bincount(cycle, gained) < -_FOR_AN_EXCHANGE)[cycle]).any():
        return None
    return Wiring(
        np.where(back, plain.order, wiring.order),
        np.where(back, plain.signs, wiring.signs),
        np.where(back, plain.lags, wiring.lags),
        wiring.usable | back,
    )


def _is_heard(fit: ArrayFit, match: Floats, chance: float) -> Bools:
    """Mark the channels that may be sound, however badly they `match` the sources.

    A few points predict a long source badly towards the array's rim. But that comes by degrees,
    and there a channel is still as like its neighbours as they are like theirs. If most
    channels match, there is no long source, and this would hide a noisy or displaced microphone.
    """
    if np.median(match) > _SUSPECT:
        return np.zeros(len(match), dtype=bool)
    near = np.argsort(_gaps(fit.layout.mics))[:, 1 : 1 + _NEIGHBOURS]
    alike = np.take_along_axis(_likeness(fit.excerpt.samples), near, 1).max(axis=1)
    return alike > np.maximum(_AS_ALIKE * alike[near].min(axis=1), _SIGNIFICANT * chance)


def _pairings(samples: Floats, sound: Floats, handicap: float) -> tuple[Floats, Floats]:
    """Correlate each microphone's fitted `sound` with each channel of `samples`, at the best lag.

    A channel may be late by any time in its own place, and by half a sample in another's. A lag
    has to gain the `handicap`. Returns correlations and lags in samples, each (mics, channels).
    """
    size = fft.next_fast_len(3 * samples.shape[1] // 2, real=True)
    heard, model = (
        fft.rfft(x / np.sqrt(dot(x, x) + 1e-30).astype(np.float32)[:, None], size)
        for x in (samples, sound)
    )
    near = np.arange(-2, 3) / _FINE
    turns = np.exp(-2j * np.pi * np.outer(near, fft.rfftfreq(size))).astype(np.complex64)
    tried = np.array([(model * turn).view(np.float32) @ heard.view(np.float32).T for turn in turns])
    best = (np.abs(tried) * 2 / size - handicap * (near != 0)[:, None, None]).argmax(axis=0)
    values, lags = np.take_along_axis(tried, best[None], 0)[0] * 2 / size, near[best]
    for n in np.flatnonzero(np.diag(values) < _IN_PLACE * np.diag(values).max()):
        curve = fft.irfft(heard[n] * model[n].conj(), _FINE * size) * _FINE
        at = int(np.abs(curve).argmax())
        if abs(curve[at]) > abs(values[n, n]) + handicap * (lags[n, n] == 0):
            values[n, n], lags[n, n] = curve[at], (at / _FINE + size / 2) % size - size / 2
    return values, lags
