"""Places from KML, and from KMZ, which is a zip around it."""

import logging
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from fredi_jax._base.decoding import decode_text, unzipping
from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._base.formats.trees import parse_xml
from fredi_jax._base.tables import of_records
from fredi_jax._base.text import counted
from fredi_jax._network.files.registers import geometry
from fredi_jax._network.files.registers.cells import Cells

_log = logging.getLogger(__name__)


def unzip(path: Path, limit_bytes: int) -> str:
    """The text of a KMZ's main file, which is the first at its top level."""
    with unzipping(path, limit_bytes, "KMZ file") as archive:
        name = next(x for x in archive.namelist() if re.fullmatch(r"(?i)[^/]*\.kml", x))
        # With a size, no more is unpacked than the directory declares.
        with archive.open(name) as file:
            return decode_text(path, file.read(archive.getinfo(name).file_size))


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
        linked = root.find(".//NetworkLink") is not None
        advice = " Download the file that its NetworkLink names." if linked else ""
        raise InputError(f"holds no placemark that is a point.{advice}")
    if others := len(marks) - len(points):
        _log.warning("%s: left out %s without a point.", path, counted(others, "placemark"))
    return Cells.of(of_records(records, "point"), points, "degrees")


def _point(mark: Element, number: int) -> geometry.Point | None:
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
