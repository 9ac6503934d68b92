"""Tables of Q that outlive their owners: in memory, and in the cache folder."""

import threading
from collections import OrderedDict

import acoular as ac

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.propagation.table.tabulation import QSolver, QTable

from .digest import content_digest
from .store import CacheEntry

#: Above this many bytes, the tables that have been idle for longest are dropped from memory.
_KEPT_BYTES = 2**29

_tables: OrderedDict[tuple[object, ...], QTable] = OrderedDict()
_lock = threading.RLock()


class StoredTable:
    """A table that is shared by all owners of an entry, and saves the regions that it gains."""

    def __init__(
        self,
        entry: CacheEntry,
        distance: Floats,
        dispersive: bool,
        tolerance: float,
        solver: QSolver,
    ) -> None:
        self._entry, self._solver = entry, solver
        self._settings = distance, dispersive, tolerance

    def __call__(self, k2: Complexes, f: Floats, rows: Ints, mics: Ints) -> Complexes:
        """Look up Q, shape (len(k2), rows, mics). What the table lacks is solved and stored.

        `k2` is in rad/m, and `f` has the frequency in Hz of each. `rows` and `mics` are indices.
        """
        with _lock:
            table = self._open()
            known = len(table.patches)
            try:
                q, error = table.q(k2, f, rows, mics, self._solver)
            finally:  # an interrupted run keeps what it has computed
                if len(table.patches) > known:
                    self._save(table, known)
        if error > table.tolerance:
            warn(
                f"The table of {self._entry.kind} has an error of about {error:.1g}, above its "
                f"tolerance of {table.tolerance:g}: Q has a sharp resonance, a jump or noise. "
                "Solve more accurately, let a surface absorb, or raise the tolerance."
            )
        return q

    def _open(self) -> QTable:
        """Return the table from memory or else from the cache, and drop the oldest tables."""
        key = self._entry, str(ac.config.cache_dir), ac.config.global_caching
        if key not in _tables:
            table = QTable(*self._settings)
            for stored in self._entry.load_pieces():
                table.update(**stored)
            while sum(map(_size, _tables.values())) > _KEPT_BYTES:
                _tables.popitem(last=False)
            _tables[key] = table
        _tables.move_to_end(key)
        return _tables[key]

    def _save(self, table: QTable, known: int) -> None:
        if self._entry.in_use:
            gained = QTable(*self._settings)
            gained.patches = dict(list(table.patches.items())[known:])
            arrays = gained.to_arrays()
            self._entry.add_piece(content_digest(arrays["regions"])[1:], arrays)


def _size(table: QTable) -> int:
    return table.distance.nbytes + sum(patch.values.nbytes for patch in table.patches.values())
