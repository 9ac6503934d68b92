"""The Loève spectrum of a moving source, as an integral over the emitted frequency.

γ_nm(f, f′) = ∫ S(f̃) H_nℓ(f, f̃) conj H_mℓ′(f′, f̃) df̃
"""

from dataclasses import dataclass, replace

import numpy as np

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.scene import Scene

from .quadrature import COARSE, PRECISE, Density, PathRange, quadrature_rule, singular_frequencies

#: The most values of H that are held at once, which is 16 MB.
_CHUNK = 2**20


@dataclass(frozen=True)
class Observations:
    """Entries γ_nm(f, f2) of a Loève spectrum, as flat arrays that are sorted by `n`."""

    f: float
    f2: Floats
    n: Ints
    m: Ints

    @classmethod
    def all_pairs(cls, f: float, f2: Floats) -> "Observations":
        """List the entries of all pairs of microphones, for `f2` (mics, mics, ...) in Hz."""
        n, m = np.indices(f2.shape)[:2]
        return cls(f, f2.ravel(), n.ravel(), m.ravel())

    def by_frequency(self) -> list[Ints]:
        """Group the entries' indices by their f2, in ascending order."""
        order = np.argsort(self.f2, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.f2[order])) + 1)


def loeve_matrix(
    first: Scene, second: Scene, f: float, f2: float, psd: Density | None
) -> Complexes:
    """Integrate γ(f, f2) between the one point of each scene, shape (mics, mics).

    Frequencies are in Hz. Without a `psd`, the source has the density 1 at 1 m.
    """
    (x,), (x2,) = first.x, second.x
    paths = PathRange.of(first, second, max(f, f2), x2 - x)
    emitted, weights = quadrature_rule(first, f, f2, paths, PRECISE, psd)
    weights = weights * np.exp(2j * np.pi * ((f - emitted) * x - (f2 - emitted) * x2) / first.speed)
    total = np.zeros((len(first.mic_x),) * 2, dtype=complex)
    for part in _chunks(len(emitted), len(total)):
        h = _transfer(first, f, emitted[part], slice(None))[:, 0] * weights[part, None]
        total += h.T @ _transfer(second, f2, emitted[part], slice(None))[:, 0].conj()
    return total


def loeve_rows(scene: Scene, observed: Observations, psd: Density | None) -> Complexes:
    """Integrate γ for a source at x = 0 in each row, shape (rows, entries).

    A point elsewhere in its row has the further factor e^(2πi (f − f′) x/v).
    """
    f, rows = observed.f, scene.rows.shape[1]
    paths = PathRange.of(scene, scene, max(f, observed.f2.max()))
    out = np.zeros((rows, len(observed.n)), dtype=complex)

    def integrate(entries: Ints) -> None:
        f2, n, m = observed.f2[entries[0]], observed.n[entries], observed.m[entries]
        emitted, weights = quadrature_rule(scene, f, f2, paths, COARSE, psd)
        (firsts, n), (seconds, m) = (np.unique(mics, return_inverse=True) for mics in (n, m))
        for part in _chunks(len(emitted), rows * len(entries)):
            h = _transfer(scene, f, emitted[part], firsts) * weights[part, None, None]
            other = _transfer(scene, f2, emitted[part], seconds).conj()
            out[:, entries] += np.einsum("frp,frp->rp", h[:, :, n], other[:, :, m])

    parallel_map(integrate, observed.by_frequency(), "Loève spectrum")
    return out


def _chunks(count: int, width: int) -> list[slice]:
    size = max(1, _CHUNK // width)
    return [slice(start, start + size) for start in range(0, count, size)]


def _transfer(scene: Scene, f: float, emitted: Floats, mics: Ints | slice) -> Complexes:
    """Return H (emitted, rows, mics), with (f/f̃)^(e−1) held constant in the evanescent tails.

    The tails can reach f̃ = 0, where that factor has no limit.
    """
    if scene.exponent == 1:
        return scene.transfer(f, emitted, mics)
    gain = (f / np.clip(emitted, *singular_frequencies(scene, f))) ** (scene.exponent - 1)
    return replace(scene, exponent=1.0).transfer(f, emitted, mics) * gain[:, None, None]
