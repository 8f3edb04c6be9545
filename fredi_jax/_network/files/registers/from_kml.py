"""Places from KML, and from KMZ, which is a zip around it."""

import logging
import re
import zipfile
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

from fredi_jax._base.decoding import decode_text
from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._base.formats.trees import parse_xml
from fredi_jax._base.tables import check_unpacked_size
from fredi_jax._base.text import counted
from fredi_jax._network.files.registers import geometry
from fredi_jax._network.files.registers.cells import Cells, Point

_log = logging.getLogger(__name__)


def unzip(path: Path, limit_bytes: int) -> str:
    """The text of a KMZ's main file, which is the first at its top level."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(archive, limit_bytes)
            name = next(x for x in archive.namelist() if re.fullmatch(r"(?i)[^/]*\.kml", x))
            # With a size, no more is unpacked than the directory declares.
            with archive.open(name) as file:
                return decode_text(path, file.read(archive.getinfo(name).file_size))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"not a readable KMZ file ({error}). Save it again.") from error


def read(path: Path, text: str) -> Cells:
    """A row for each placemark that is a point, with its name and its extended data."""
    root = parse_xml(text)
    marks = list(root.iter("Placemark"))
    if not marks and root.tag != "kml":
        found = signatures.Format("xml", f"XML with the root <{root.tag}>", signatures.FROM_GIS)
        raise signatures.WrongFormatError(path, found)
    points, records = [], []
    for number, mark in enumerate(marks, 1):
        if (point := _point(mark, number)) is not None:
            points.append(point)
            records.append(_record(mark, number))
    if not points:
        linked = " Download the file that its NetworkLink names." * any(
            True for _ in root.iter("NetworkLink")
        )
        raise InputError(f"holds no placemark that is a point.{linked}")
    if others := len(marks) - len(points):
        _log.warning("%s: left out %s without a point.", path, counted(others, "placemark"))
    return Cells.of_records("point", records, points=points, unit="degrees")


def _point(mark: Element, number: int) -> Point | None:
    cells = [point.findtext("coordinates", "").strip() for point in mark.iter("Point")]
    if not cells:
        return None
    try:
        (cell,) = cells
        east, north, *height = map(float, cell.split(","))
        if len(height) <= 1 and geometry.fits_degrees((east, north)):
            return east, north
    except ValueError:
        pass
    raise InputError(
        f"placemark {number} is at {' and '.join(cells[:2])[:80]!r}. KML takes one point as "
        "longitude,latitude in degrees, such as 144.96,-37.81."
    )


def _record(mark: Element, number: int) -> dict[str, str]:
    record = {x.get("name", ""): x.findtext("value", "") for x in mark.iter("Data")}
    record |= {x.get("name", ""): x.text or "" for x in mark.iter("SimpleData")}
    name = mark.findtext("name", "").strip() or record.get("name", "")
    # Editors call every new placemark the same, and then this tells them apart.
    return {"name": name} | record | {"name": name, "placemark id": mark.get("id", str(number))}
