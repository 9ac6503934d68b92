"""Formats that are known but not read, and what to export in their place."""

import re
from pathlib import Path

from .text import head_of

_AS_XLSX = "Save it as .xlsx without a password, or as CSV."
_AS_GPX = "Convert it to GPX, for instance with GPSBabel."
_HEAD = rb"(?s)\s*+;.{0,400}HEAD acoustics.*(?:start of data|byte order|\0)"
_JSON = rb'(?:\xef\xbb\xbf)?\s*+(?:\{\s*+"|\[\s*+[\[{])'
#: For each format its suffixes, the pattern of its beginning, and what to do with a position log.
_LOGS = {
    "an NMEA log": (".nmea .nma", rb"(?s).{0,2000}\$G[A-Z](?:GGA|RMC),", _AS_GPX),
    "a KML file": (".kml .kmz", rb"(?s).{0,400}<kml\b", _AS_GPX),
    "a TCX, FIT or IGC log": (".tcx .fit .igc", b"", _AS_GPX),
    "a PX4 log": (".ulg", b"ULog", "Export its topic sensor_gps with ulog2csv."),
}
#: The same, with what to do with a recording.
_FORMATS = {
    "a HEAD acoustics file": ("", _HEAD, "Export it as UFF 58, MAT or floating-point WAV."),
    "a Dewesoft file": (".dxd .dxz .d7d .d7z .dsd", b"", "Export it as MAT, UNV (UFF 58) or CSV."),
    "a JSON file": (".json .jsonl", _JSON, "Save the samples as .npy, MAT or a CSV table."),
    "an .xls or encrypted workbook": ("", b"\xd0\xcf\x11\xe0", _AS_XLSX),
    "an OpenDocument or binary workbook": (".ods .xlsb", b"", _AS_XLSX),
    "the index of a TDMS file": ("", b"TDSh", "Give the .tdms file beside it."),
    "lossy audio": (".mp3 .m4a .aac .ogg .opus .wma", b"", "Give the original, or else a WAV."),
}


def refuse_foreign(path: Path, remedy: str | None = None, *, is_track: bool = False) -> None:
    """Raise ValueError for a file in one of these formats. `remedy` is for what is no recording."""
    head = head_of(path)
    for name, (suffixes, beginning, own) in (_FORMATS | (_LOGS if is_track else {})).items():
        if path.suffix.lower() in suffixes.split() or (beginning and re.match(beginning, head)):
            advice = own if name in _LOGS else remedy or own
            raise ValueError(f"{path}: this is {name}, which is not read. {advice}")
