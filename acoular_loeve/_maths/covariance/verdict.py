"""Whether a fitted power is a value or an upper bound, and which bounds have a sum that is a value.

A power P has the standard error e from noise, from other sources and from the model's errors near
them. Its own noise and errors of scale add s. It is a value if P > 3e, with the 90 % interval of a
chi-squared estimate of the variance e² + s². Otherwise the source may be silent, and has at most
P + 2.5 √(e² + s²).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from acoular_loeve._base.typing import Bools, Floats, Ints

#: A value is this many standard errors above zero. Nearer to it, the values that pass would mostly
#: be those that chance has raised.
SIGMAS = 3.0
#: A bound lies this many above the estimate. Bounds are the estimates that chance has lowered, so
#: with 2 they hold in only 94 % on an aircraft, and not in the 97.7 % of a Gaussian.
BOUND_SIGMAS = 2.5
#: Two bounds belong together if the correlation of their errors is below this. Six sources in one
#: beam have about −0.2.
_CONFUSED = -0.1
#: Below this time-bandwidth product the half width is over 100 dB, and counts as infinite.
_LEAST_PRODUCT = 0.05


class BandPowers(NamedTuple):
    """Mean squares in Pa² of some sums of sources. Unless stated, the shape is (sums, bands)."""

    power: Floats
    power_a: Floats
    #: What noise and the other sources add to the sources' own scatter; (bands, sums, sums).
    covariance: Floats
    #: What the model's errors change: through the neighbours, and in proportion to the power
    #: itself. The shape is (2, draws, sums, bands).
    draws: Floats
    #: The power with all that delay-and-sum cannot tell from it.
    ceiling: Floats
    #: The variance of the sources' own noise over one pass.
    scatter: Floats

    @property
    def error(self) -> Floats:
        """The standard error e."""
        noise = np.einsum("bkk->kb", self.covariance).clip(0)
        return np.sqrt(noise + (self.draws[0] ** 2).mean(axis=0))

    @property
    def scale_error(self) -> Floats:
        """The standard deviation that errors of scale add."""
        return np.sqrt((self.draws[1] ** 2).mean(axis=0))

    def of_sums(self, members: Floats) -> "BandPowers":
        """Add up the rows that each row of `members` (new sums, sums) has a 1 for."""
        arrays = {name: members @ values for name, values in self._asdict().items()}
        return BandPowers(**arrays | {"covariance": arrays["covariance"] @ members.T})

    def total(self, weights: Floats | None = None) -> "BandPowers":
        """Add up the bands to one: unweighted, or with their centres' A-`weights` (bands,)."""
        power = (self.power if weights is None else self.power_a).sum(axis=1, keepdims=True)
        column = np.ones((self.power.shape[1], 1)) if weights is None else weights[:, None]
        covariance = np.tensordot(column.T**2, self.covariance, 1)
        summed = self.draws @ column, self.ceiling @ column, self.scatter @ column**2
        return BandPowers(power, power, covariance, *summed)


class Verdict(NamedTuple):
    """Powers as they are reported."""

    #: The value or the bound, and the half width in dB, which is infinite for a bound.
    power: Floats
    half_width: Floats
    is_bound: Bools


def judge(
    power: Floats, error: Floats, scatter: Floats, ceiling: Floats | float = np.inf
) -> Verdict:
    """Judge powers with the standard error e and the variance s², which all have one shape.

    No bound lies far above the `ceiling`. Without a power and an error, nothing is known: that
    stays 0, and is no bound.
    """
    variance = error**2 + scatter
    is_bound = (power <= SIGMAS * error) & (error > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        product = power**2 / variance
        width = half_width(np.maximum(product, _LEAST_PRODUCT))
        width = np.where(~is_bound & (product > _LEAST_PRODUCT), width, np.inf)
        highest = ceiling * (1 + BOUND_SIGMAS * np.sqrt(scatter) / power)
    bound = np.fmin(
        np.maximum(power, 0) + BOUND_SIGMAS * np.sqrt(variance), np.maximum(highest, power)
    )
    return Verdict(np.where(is_bound, bound, np.maximum(power, 0)), width, is_bound)


def judge_sums(sums: BandPowers) -> Verdict:
    """Judge the powers of some sums, shape (sums, bands)."""
    return judge(sums.power, sums.error, sums.scatter + sums.scale_error**2, sums.ceiling)


def groups(sums: BandPowers) -> tuple[Ints, Verdict]:
    """Find the rows that are bounds in a band since they cannot be told apart, and judge their sum.

    Returns for each row and band the first row of its group, or −1 if it is in none whose sum is a
    value; and that sum, which is NaN then. The shapes are (sums, bands).
    """
    first, is_bound = np.full(sums.power.shape, -1), judge_sums(sums).is_bound
    power, width = np.full((2, *first.shape), np.nan)
    for band in np.flatnonzero(is_bound.sum(axis=0) > 1):
        covariance, bounds = sums.covariance[band], is_bound[:, band]
        error = np.sqrt(covariance.diagonal().clip(0))
        linked = (covariance < _CONFUSED * np.outer(error, error)) & bounds & bounds[:, None]
        count, number = sparse.csgraph.connected_components(linked)
        members = number == np.arange(count)[:, None]
        members = members[members.sum(axis=1) > 1]
        together = judge_sums(sums.of_sums(members.astype(float)))
        for own, *verdict, is_open in zip(
            members, *(each[:, band] for each in together), strict=True
        ):
            if not is_open:
                first[own, band], (power[own, band], width[own, band]) = own.argmax(), verdict
    return first, Verdict(power, width, np.zeros_like(is_bound))


def half_width(product: Floats) -> Floats:
    """Return half the 90 % interval in dB of a chi-squared estimate with 2BT degrees of freedom."""
    return 5 * np.log10(special.gammaincinv(product, 0.95) / special.gammaincinv(product, 0.05))
