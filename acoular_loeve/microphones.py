"""Microphone geometries from a name, an XML file, a table or an array."""

import difflib
import os
from collections.abc import Iterable
from pathlib import Path

import acoular as ac

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ._base.typing import Floats, Ints
from ._readers.channels import channel_list, valid_channels
from ._readers.geometry.positions import Positions, read_positions
from ._readers.tables.units import PER_METRE

#: The smallest and the largest plausible aperture, in m.
_APERTURES = (0.02, 100.0)
#: Above this aperture, in m, a file that states no unit is more likely in mm or cm.
_LARGEST_WITHOUT_UNIT = 10.0
#: Microphones closer than this, in m, are at the same place.
_SAME_PLACE = 1e-6


def load_microphones(
    source: str | os.PathLike[str],
    *,
    unit: str | None = None,
    invalid_channels: Iterable[int] = (),
    dataset: str | None = None,
) -> ac.MicGeom:
    """Load a microphone geometry.

    Parameters
    ----------
    source : str or path-like
        The name of a geometry that Acoular ships, such as 'tub_vogel64'; an XML file as
        `acoular.MicGeom` reads it; a CSV, text or .xlsx table with one microphone in each row; or
        a MAT, .npy, .npz or HDF5 file. The microphones are in the order of the channels. A file of
        that name comes before a shipped geometry.
    unit : {'m', 'cm', 'mm', 'in', 'ft'}, optional
        The unit of the file. By default it is the one that the file states, or else the metre.
    invalid_channels : iterable of int, optional
        The microphones to leave out, counted from 0 in the file's order.
    dataset : str, optional
        The variable, dataset or sheet with the positions, if several may be it.

    Returns
    -------
    acoular.MicGeom
        The positions in metres. A coordinate that the table lacks is 0.

    Raises
    ------
    FileNotFoundError
        If `source` is neither a file nor a shipped geometry.
    ValueError
        If the file is ambiguous or malformed, if it contradicts `unit`, if it has more than 10000
        microphones, or if the positions are not finite, coincide or span an implausible aperture.
    """
    path = _locate(source, unit)
    if unit is not None and unit not in PER_METRE:
        raise ValueError(
            f"{path}: the microphone unit {unit!r} is unknown. Use {', '.join(PER_METRE)}."
        )
    invalid = channel_list(invalid_channels, path)
    positions = read_positions(path, unit, dataset)
    valid = valid_channels(invalid, len(positions.lines), path)
    _require_finite(positions, path)
    _require_distinct(positions, valid, path)
    if len(valid) > 1:
        _require_plausible(_aperture(positions.pos.T[valid]), positions.has_unit, path)
    return ac.MicGeom(pos_total=positions.pos, invalid_channels=invalid)


def _locate(source: str | os.PathLike[str], unit: str | None) -> Path:
    """Return the path of a file, or else of the geometry of that name that Acoular ships."""
    path = Path(source).expanduser()
    if path.is_file():
        return path
    files = (Path(ac.__file__).parent / "xml").glob("*.xml")
    shipped = {file.stem.lower(): file for file in files if not file.name.startswith("calib")}
    name = os.fspath(source).lower().removesuffix(".xml")
    if name not in shipped:
        near = difflib.get_close_matches(path.stem.lower(), shipped)
        names = ", ".join(shipped[each].stem for each in near or sorted(shipped))
        raise FileNotFoundError(
            f"{path}: this is neither a file nor a geometry that Acoular ships. "
            + (f"Check the path, or did you mean {names}?" if near else f"Those are {names}.")
        )
    if unit not in (None, "m"):
        raise ValueError(
            f"{path}: Acoular's geometries are in m, not {unit}. Leave out the microphone unit."
        )
    return shipped[name]


def _require_finite(positions: Positions, path: Path) -> None:
    if not (finite := np.isfinite(positions.pos).all(axis=0)).all():
        raise ValueError(
            f"{path}, {positions.place(int(finite.argmin()))}: a coordinate is not finite. "
            "Give a number, even for an invalid channel."
        )


def _require_distinct(positions: Positions, valid: Ints, path: Path) -> None:
    points = positions.pos.T[valid]
    if (has_twin := KDTree(points).query(points, k=2)[0][:, 1] <= _SAME_PLACE).any():
        distances = np.linalg.norm(points - points[has_twin.argmax()], axis=1)
        first, second = valid[distances <= _SAME_PLACE][:2]
        raise ValueError(
            f"{path}, {positions.place(second)}: this microphone is at the same place as that in "
            f"{positions.place(first)}. Correct it, or add {second} to the invalid channels."
        )


def _aperture(points: Floats) -> float:
    """Find the greatest distance among points (n, 3), without holding all distances at once."""
    parts = np.array_split(points, 1 + len(points) // 256)
    return max(float(cdist(part, points).max()) for part in parts)


def _require_plausible(aperture: float, has_unit: bool, path: Path) -> None:
    """Refuse an array whose diameter in m suggests a wrong unit."""
    smallest, largest = _APERTURES
    if not has_unit and aperture > _LARGEST_WITHOUT_UNIT:
        raise ValueError(
            f"{path}: the array would be {aperture:.4g} m wide, so the file is probably in "
            "millimetres or centimetres. Give the microphone unit (mm, cm, or m if that is right)."
        )
    if not smallest <= aperture <= largest:
        raise ValueError(
            f"{path}: the array would be {aperture:.4g} m wide, outside the plausible "
            f"{smallest:g} to {largest:g} m. Correct the microphone unit or the coordinates."
        )
