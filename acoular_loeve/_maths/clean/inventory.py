"""The result of a search: the sources with their spectra, and the errors of any sum of them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.covariance.verdict import BandPowers


@dataclass(frozen=True)
class Inventory:
    """Sources that each radiate from one or more points, in track coordinates."""

    #: The points, shape (points, 3), and the number of the source that each belongs to.
    places: Floats
    owner: Ints
    #: For a dipole's point, its axis across the track, and otherwise zero; shape (points, 2).
    dipole_axes: Floats
    #: Each source's vector from end to end (sources, 3), and the covariance of its centre in m².
    spans: Floats
    position_errors: Floats
    #: Pa² at the reference distance in narrow lines, shape (points, narrow lines). Those are
    #: `narrow_width` Hz apart, from 0 Hz on, and an odd number of them is one line of the maps.
    spectra: Floats
    narrow_width: float
    #: The fields of `Densities` that have these names, for the sources.
    edges: Floats
    covariance: Floats
    draws: Floats
    ceiling: Floats
    #: The time-bandwidth product of 1 Hz of each source, in s; shape (sources, bands).
    durations: Floats
    #: Rows of a source's number, and a tone's frequency in Hz, its Pa² and its prominence in dB.
    tones: Floats
    #: The power below which the search would have missed a source on most of the grid; (lines,).
    depth: Floats
    #: The grid's rows that are in deep shadow, shape (lines, rows).
    shadow: Bools
    #: False if the search ran out of rounds while it still found sources.
    is_complete: bool = True
    #: Whether it ended since the sound is not that of a few uncorrelated sources; see `search`.
    is_crowded: bool = False

    @classmethod
    def empty(cls, depth: Floats, shadow: Bools, line_spacing: float) -> "Inventory":
        """Make the result of a search that has found no source."""
        return cls(
            places=np.zeros((0, 3)),
            owner=np.zeros(0, dtype=int),
            dipole_axes=np.zeros((0, 2)),
            spans=np.zeros((0, 3)),
            position_errors=np.zeros((0, 3, 3)),
            spectra=np.zeros((0, len(depth))),
            narrow_width=line_spacing,
            edges=np.array([0, len(depth) * line_spacing]),
            covariance=np.zeros((1, 0, 0)),
            draws=np.zeros((2, 1, 0, 1)),
            ceiling=np.zeros((0, 1)),
            durations=np.zeros((0, 1)),
            tones=np.zeros((0, 4)),
            depth=depth,
            shadow=shadow,
        )

    @property
    def power(self) -> Floats:
        """Pa² in each line of the maps, shape (points, lines)."""
        padded = np.pad(self.spectra, [(0, 0), (self._per_line // 2, 0)])
        return padded.reshape(len(padded), len(self.depth), self._per_line).sum(axis=2)

    @property
    def highest(self) -> float:
        """The upper edge of the last line in Hz."""
        return (self.spectra.shape[1] - 0.5) * self.narrow_width

    @property
    def _per_line(self) -> int:
        return (2 * self.spectra.shape[1] - 1) // (2 * len(self.depth) - 1)

    def point_powers(self, bands: Floats) -> Floats:
        """Sum the spectra over `bands` (bands, 2) in Hz: Z- and A-weighted, (points, 2, bands)."""
        f = np.arange(self.spectra.shape[1]) * self.narrow_width
        inside = _overlaps(bands, np.append(f, f[-1] + self.narrow_width) - self.narrow_width / 2)
        weights = inside / self.narrow_width * np.array([np.ones(len(f)), a_weighting(f)])[:, None]
        return np.einsum("pl,wbl->pwb", self.spectra, weights)

    def least_power(self, bands: Floats) -> Floats:
        """Sum the `depth` over `bands` (bands, 2) in Hz. Above the lines it stays the same."""
        spacing = self.narrow_width * self._per_line
        edges = np.append(np.arange(len(self.depth)) - 0.5, np.inf) * spacing
        return _overlaps(bands, edges) @ self.depth / spacing

    def band_powers(
        self, members: Bools, bands: Floats, powers: Floats, is_known: Bools | bool = True
    ) -> BandPowers:
        """Sum points in some bands, with the errors of each sum.

        Parameters
        ----------
        members : shape (sums, points)
            The points that each sum holds.
        bands : shape (bands, 2)
            The edges in Hz.
        powers : shape (points, 2, bands)
            The points' Z- and A-weighted Pa² in those bands.
        is_known : shape (sources, bands)
            Where it is false, a source has neither a power nor an error.
        """
        is_own = self.owner == np.arange(len(self.spans))[:, None]
        known = np.broadcast_to(is_known, (len(is_own), len(bands)))
        # The fraction of each source that each sum holds, shape (bands, sums, sources).
        fractions = members @ (is_own.T / is_own.sum(axis=1)) * known.T[:, None]
        hertz, powers = _overlaps(bands, self.edges), powers * known[self.owner, None]
        covariance = np.tensordot(hertz * np.diff(self.edges), self.covariance, 1)
        scatter = (is_own @ powers[:, 0]) ** 2 / np.maximum(self.durations @ hertz.T, 1)

        def summed(values: Floats) -> Floats:
            return np.einsum("bgk,...kb->...gb", fractions, values)

        return BandPowers(
            power=members @ powers[:, 0],
            power_a=members @ powers[:, 1],
            covariance=fractions @ covariance @ fractions.swapaxes(1, 2),
            draws=summed(self.draws @ hertz.T),
            ceiling=summed(self.ceiling @ hertz.T),
            scatter=summed(scatter),
        )

    def warn_if_incomplete(self) -> None:
        """Say so if the search was cut short."""
        if self.is_crowded:
            warn(
                "The sound is not that of a few compact, uncorrelated sources, so the search has "
                "ended early. It lists the peaks of the map, and their levels are only upper "
                "bounds. For a train, use the railway model: give `rail_height`, or use "
                "RailwayModel. Otherwise check the motion, and whether a ground reflects."
            )
        elif not self.is_complete:
            warn(
                f"The search for sources reached its limit of rounds with {len(self.spans)} of "
                "them, and still found more. The list may be incomplete. Check the motion and "
                "the ground, or search a smaller grid or less deep."
            )

    def as_arrays(self) -> dict[str, Floats]:
        """Return the fields as arrays of numbers, for the cache."""
        arrays = {name: np.atleast_1d(value) for name, value in vars(self).items()}
        return {name: a.astype(np.uint8) if a.dtype == bool else a for name, a in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Inventory":
        """Invert `as_arrays`."""
        plain = {
            "shadow": arrays["shadow"].astype(bool),
            "narrow_width": arrays["narrow_width"].item(),
            "is_complete": bool(arrays["is_complete"].item()),
            "is_crowded": bool(arrays["is_crowded"].item()),
        }
        return cls(
            **{field.name: plain.get(field.name, arrays[field.name]) for field in fields(cls)}
        )


def _overlaps(bands: Floats, edges: Floats) -> Floats:
    """Return the Hz that `bands` (bands, 2) share with each interval between rising `edges`."""
    return np.diff(edges.clip(bands[:, :1], bands[:, 1:]), axis=1)
