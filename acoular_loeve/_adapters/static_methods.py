"""Keeping Acoular's methods for sources at rest away from the model of a moving grid."""

import sys
from typing import Any

import acoular as ac

from traits.api import BaseStr, HasTraits

from acoular_loeve._base.warnings import warn

REFUSAL = (
    "MovingSteer25D does not serve Acoular's frequency-domain beamformers, which would ignore the "
    "motion. Use it with LoeveBeamformer, or call moving_transfer."
)


class GuardedSteerType(BaseStr):
    """A ``steer_type`` that notices when one of Acoular's static methods reads it.

    Some of them, such as ``BeamformerGridlessOrth``, call no method of their steering that could
    refuse. All read this trait, so the caller is the only sign of them.
    """

    def get(self, owner: HasTraits, name: str) -> str:
        """Return the value. Refuse Acoular's frequency-domain methods, and warn of static ones."""
        caller = sys._getframe(1)
        module = caller.f_globals.get("__name__")
        if module == ac.BeamformerBase.__module__:
            raise TypeError(REFUSAL)
        if module == ac.BeamformerTime.__module__:
            user = caller.f_locals.get("self")
            if not isinstance(user, ac.BeamformerTimeTraj):
                warn(
                    f"{type(user).__name__} ignores the trajectory of MovingSteer25D and maps the "
                    "grid at rest. Use LoeveBeamformer, or ac.BeamformerTimeTraj."
                )
        return self.get_value(owner, name)

    def set(self, owner: HasTraits, name: str, value: Any) -> None:
        """Keep the value, and tell the listeners."""
        self.set_value(owner, name, value)
