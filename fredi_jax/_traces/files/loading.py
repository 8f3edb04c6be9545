"""Find a source of traces and hand it to the reader of its format."""

from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.formats import signatures
from fredi_jax._traces.files import npz
from fredi_jax._traces.files.fields import Fields
from fredi_jax._traces.reading import TraceReading

# For each format, the lines of Python that save it as npz.
_AS_NPZ = {
    "parquet": ("pandas", "table = pandas.read_parquet(FILE)"),
    "feather": ("pandas", "table = pandas.read_feather(FILE)"),
    "matlab": ("scipy.io", "data = scipy.io.loadmat(FILE, squeeze_me=True)"),
    "matlab73": ("h5py", "data = h5py.File(FILE)"),
    "hdf5": ("h5py", "data = h5py.File(FILE)"),
    "safetensors": ("safetensors.numpy", "data = safetensors.numpy.load_file(FILE)"),
    "pickle": ("pickle", "data = pickle.load(open(FILE, 'rb'))"),
    "torch": ("torch", "data = torch.load(FILE, map_location='cpu', weights_only=True)"),
}
_SAVING = {
    "data": "scores=data['scores'], labels=data['labels']",
    "table": "scores=table.filter(like='exit'), labels=table['label'].tolist()",
}


def read(source: PathLike, reading: TraceReading) -> Fields:
    """The contents of a file or a bundled set."""
    path = Path(source).expanduser()
    # A run folder is often named after its model, and must not hide the bundled set.
    if not path.is_file() and str(source) in npz.bundled_names():
        path = npz.BUNDLED / f"{source}.npz"
    if not path.exists() or path.is_dir():
        raise InputError(
            "no such traces file. Give an npz, CSV, TSV or xlsx file, or a bundled set: "
            f"{', '.join(npz.bundled_names())}."
        )
    found = signatures.of_file(path)
    key = found and found.key
    if key == "npz" or (key in ("zip", "broken zip") and path.suffix.lower() == ".npz"):
        return npz.read(path, reading)
    from fredi_jax._traces.files import tables

    try:
        return tables.read(path, reading)
    except signatures.WrongFormatError as error:
        raise signatures.WrongFormatError(
            source, error.found, _way_out(error.found, path)
        ) from None


def _way_out(found: signatures.Format, path: Path) -> str:
    """How to turn a file of a format that is not read into traces."""
    if found.key == "npy":
        return (
            "It has no labels. Save both in one file, as in numpy.savez('traces.npz', "
            "logits=logits, labels=labels), or scores=... for probabilities."
        )
    if found.key in ("picture", "video"):
        return "`fredi traces RUN DATA` turns pictures into traces."
    if found.key not in _AS_NPZ:
        return found.way_out
    module, loading = _AS_NPZ[found.key]
    name = loading.split()[0]
    trust = "It can run code, so it is never opened. If you trust it, save"
    lines = [
        f"{trust if found.key in ('pickle', 'torch') else 'Save'} it as npz, with your own names "
        "for its parts (and logits= for logits):",
        f"import numpy, {module}",
        loading.replace("FILE", repr(str(path))),
        f"numpy.savez('traces.npz', {_SAVING[name]})",
    ]
    if name == "table":
        lines.append("table.to_csv('traces.csv', index=False)  # or keep all its columns")
    return "\n    ".join(lines)
