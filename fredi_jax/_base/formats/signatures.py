"""A file's format from its first bytes, whatever its name says."""

import re
import zipfile
from pathlib import Path
from typing import NamedTuple

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike

HEAD_BYTES = 512


class Format(NamedTuple):
    """A binary format: a `key` for code, a `name` for messages, and what a user can do about it."""

    key: str
    name: str
    way_out: str = ""


class WrongFormatError(InputError):
    """A file of a format that its reader does not take. A caller may catch it to advise better."""

    def __init__(self, source: PathLike, found: Format, way_out: str = "") -> None:
        advice = way_out or found.way_out or "Check that you named the right file."
        super().__init__(f"{source}: this is {found.name}, which cannot be read here. {advice}")
        self.source, self.found, self.way_out = source, found, way_out

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.source, self.found, self.way_out)


def _via_pandas(reader: str) -> str:
    return f"Save it as CSV: pandas.{reader}(FILE).to_csv('table.csv', index=False)"


_UNPACK = "Unpack it, and give what it holds."
FROM_GIS = "Save it as GeoJSON: ogr2ogr -t_srs EPSG:4326 places.geojson FILE"
_AS_TABLE = "Open it, and save it again as xlsx or CSV."
_AS_CSV = "Export its table as CSV."

# Each pattern holds enough that no table or other text starts like it.
_SIGNATURES = {
    rb"PK(\x03\x04|\x05\x06)": Format("zip", "a zip archive", _UNPACK),
    rb"\x1f\x8b": Format("gzip", "a gzip file", _UNPACK),
    rb"BZh[1-9]1AY&SY": Format("bzip2", "a bzip2 file", _UNPACK),
    rb"\xfd7zXZ\x00": Format("xz", "an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": Format("zstd", "a Zstandard file", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c": Format("7z", "a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": Format("rar", "a RAR archive", _UNPACK),
    rb".{257}ustar(\x00|  \x00)": Format("tar", "a tar archive", _UNPACK),
    rb"PAR1\x15": Format("parquet", "a Parquet file", _via_pandas("read_parquet")),
    rb"ARROW1\x00|FEA1\x00": Format("feather", "a Feather file", _via_pandas("read_feather")),
    rb"\xff{4}..\x00\x00\x10\x00{3}": Format("arrow", "an Arrow stream", _AS_CSV),
    rb"MATLAB 7\.3 MAT-file": Format("matlab73", "a MATLAB 7.3 file", _AS_CSV),
    rb"MATLAB \d\.\d MAT-file": Format("matlab", "a MATLAB file", _AS_CSV),
    rb"\x89HDF\r\n\x1a\n": Format("hdf5", "an HDF5 file", _AS_CSV),
    rb"CDF[\x01\x02\x05]": Format("netcdf", "a NetCDF file", _AS_CSV),
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": Format("r", "a data file of R", _AS_CSV),
    rb"\x93NUMPY": Format("npy", "one NumPy array", _AS_CSV),
    rb"\x80\x02\x8a\x0al\xfc\x9cF": Format("torch", "a PyTorch file"),
    rb"\x80[\x02-\x05]|\([dl]p[01]\n|cnumpy\.\S+\n": Format(
        "pickle", "a pickle", "A pickle can run code, so it is never opened. " + _AS_CSV
    ),
    rb'.{4}\x00{4}\{\s*"': Format("safetensors", "a safetensors file"),
    rb"SQLite format 3\x00.{52}GP": Format("geopackage", "a GeoPackage", FROM_GIS),
    rb"SQLite format 3\x00": Format("sqlite", "an SQLite database", _AS_CSV),
    rb"\x00\x00\x27\x0a\x00{20}": Format("shapefile", "a shapefile", FROM_GIS),
    rb"fgb\x03fgb": Format("flatgeobuf", "a FlatGeobuf file", FROM_GIS),
    rb"\x00{3}.\x0a\x09OSMHeader": Format("pbf", "an OpenStreetMap PBF file", FROM_GIS),
    rb"\xd0\xcf\x11\xe0": Format("xls", "an old or encrypted Office file", _AS_TABLE),
    rb"%PDF-\d": Format("pdf", "a PDF document"),
    rb"\xff\xd8\xff": Format("picture", "a JPEG picture"),
    rb"\x89PNG\r\n": Format("picture", "a PNG picture"),
    rb"GIF8[79]a": Format("picture", "a GIF picture"),
    rb"II[*+]\x00|MM\x00[*+]": Format("picture", "a TIFF picture"),
    rb"BM.{4}\x00{4}": Format("picture", "a BMP picture"),
    rb"RIFF.{4}WEBP": Format("picture", "a WebP picture"),
    rb"\x00.{3}ftypavi[fs]": Format("picture", "an AVIF picture"),
    rb"\x00.{3}ftyp(hei[cxms]|mif1|msf1)": Format("picture", "a HEIF picture"),
    rb".{128}DICM\x02\x00": Format("dicom", "a DICOM file", "Export its pictures as PNG."),
    rb"\x00.{3}(ftyp|moov|mdat|wide)": Format("video", "an MP4 or QuickTime video"),
    rb"RIFF.{4}AVI ": Format("video", "an AVI video"),
    rb"\x1a\x45\xdf\xa3": Format("video", "a Matroska or WebM video"),
    rb"\x30\x26\xb2\x75\x8e\x66": Format("video", "a Windows Media video"),
    rb"FLV\x01|\x00\x00\x01[\xb3\xba]|G[\x40-\x5f][\x00-\x1f].{185}G.{187}G": Format(
        "video", "an MPEG or Flash video"
    ),
    rb"version https://git-lfs\.github\.com/": Format(
        "lfs", "a Git LFS pointer", "Fetch the file itself with: git lfs pull"
    ),
}
_ANY_SIGNATURE = b"|".join(_SIGNATURES)
# Formats that are zip archives, by the name of a member.
_ZIPPED = {
    r"xl/workbook\d*\.xml": Format("xlsx", "an xlsx workbook", _AS_CSV),
    r"xl/workbook\.bin": Format("xlsb", "an xlsb workbook", _AS_TABLE),
    r"content\.xml": Format("ods", "an OpenDocument file", _AS_TABLE),
    r"word/document\.xml": Format("docx", "a Word document", _AS_CSV),
    r"[^/]+/data\.pkl": Format("torch", "a PyTorch file"),
    r".*\.npy": Format("npz", "an npz file of NumPy arrays", _AS_CSV),
    r".*\.shp": Format("shapefile", "a zipped shapefile", f"Unpack it. {FROM_GIS}"),
    r"[^/]*\.kml": Format("kmz", "a KMZ file of places"),
}
# Text that is no table. A title such as [lat] or <lon> must not pass for it.
_TEXTS = {
    r'\{\s*["}]|\[\s*[\[{\]]': Format(
        "json", "JSON", _via_pandas("read_json") + ". JSON Lines need lines=True."
    ),
    r"(<\?xml[^>]*>\s*)?<(!doctype html|html[\s>])": Format(
        "html", "a web page", "Download the file itself, and not the page about it."
    ),
    r"<\?xml|<!|<kml|<[\w:]+\s[^<>]*=": Format("xml", "XML", _AS_CSV),
}


def of_text(text: str) -> Format | None:
    """JSON, XML or HTML, if decoded `text` starts like one of them."""
    head = text[: 8 * HEAD_BYTES].lstrip()
    return next((kind for start, kind in _TEXTS.items() if re.match(start, head, re.I)), None)


def of_bytes(data: bytes) -> Format | None:
    """The binary format that starts like `data`. None is text, or a format that is not known."""
    head = data[:HEAD_BYTES]
    if not re.match(_ANY_SIGNATURE, head, re.S):  # a folder of labels has a text for each image
        return None
    return next(kind for start, kind in _SIGNATURES.items() if re.match(start, head, re.S))


def of_file(path: PathLike) -> Format | None:
    """Likewise, and a zip by what it holds. None for a folder, and for a pipe, which is kept."""
    if not Path(path).is_file():
        return None
    with Path(path).open("rb") as file:
        found = of_bytes(file.read(HEAD_BYTES))
    if found is None or found.key != "zip":
        return found
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return Format("broken zip", "a damaged zip or workbook", "Copy or download it again.")
    for member, kind in _ZIPPED.items():
        if any(map(re.compile(member, re.I).fullmatch, names)):
            return kind
    return found
