"""Text files in whichever encoding an editor or a spreadsheet chose, and Acoular's XML."""

import re
import unicodedata
import zipfile
from pathlib import Path
from xml.parsers import expat

from .errors import line_error

_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_PLAIN = str.maketrans(_DASHES, "-" * len(_DASHES), _INVISIBLE)
#: Control characters, or the block of zeros that a crash leaves. Fewer zeros only pad a text.
_BINARY = re.compile(r"[\x01-\x08]|\x00{64}")


def head_of(path: Path, size: int = 4096) -> bytes:
    """Read the first bytes of a file, which tell its format."""
    with path.open("rb") as file:
        return file.read(size)


def archived_names(path: Path) -> list[str]:
    """List the files within a ZIP archive, such as a workbook. Any other file has none."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return []


def decode(data: bytes) -> str:
    """Turn bytes into text, by their byte-order mark or else as UTF-8 or Western European."""
    from bs4 import UnicodeDammit

    if not data.strip(b"\0\xef\xbb\xbf\xfe\xff"):  # it logs a warning for an empty text
        return ""
    return UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup or ""


def is_text(path: Path) -> bool:
    """Tell whether a file begins as a text does."""
    return not _BINARY.search(decode(head_of(path)).rstrip("\0"))


def is_xml(path: Path) -> bool:
    """Tell whether a file begins with a tag."""
    return decode(head_of(path)).lstrip("\0 \t\r\n").startswith("<")


def read_text(path: Path) -> str:
    """Read a whole text. Raises ValueError for an empty or a binary file."""
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such file. Check the path.")
    if not is_text(path) or _BINARY.search(text := decode(path.read_bytes()).rstrip("\0\x1a")):
        raise ValueError(f"{path}: this binary file is not read. For a table, save it as CSV.")
    if not (text := text.replace("\0", "")) or text.isspace():
        raise ValueError(f"{path}: the file is empty. Save it again.")
    return text


def plain_text(text: str) -> str:
    """Replace typographic spaces, digits and minus signs by plain ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN)


def pos_elements(path: Path) -> list[tuple[int, dict[str, str]]]:
    """Read the line and the attributes (in lower case) of each ``<pos>`` in Acoular's XML."""
    text, parser, elements = read_text(path), expat.ParserCreate(), []
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def collect(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2].lower() == "pos":
            values = {name.lower(): plain_text(value).strip() for name, value in attributes.items()}
            elements.append((parser.CurrentLineNumber + skipped, values))

    parser.StartElementHandler = collect
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"this is not valid XML ({expat.ErrorString(error.code)})"
        raise line_error(path, error.lineno + skipped, f"{cause}. Correct it.") from error
    if not elements:
        raise ValueError(f"{path}: there are no <pos> elements. Give one for each channel.")
    return elements
