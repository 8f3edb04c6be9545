"""Run every benchmark, one after another, and record the figures with the machine and peers."""

import argparse
import importlib.metadata
import json
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Row, markdown

from fredi_jax._base.files import strict_json, write_text

FOLDER = Path(__file__).parent
PACKAGES = (
    "fredi_jax jax flax numpy highspy onnxruntime openvino opencv_python_headless av pyscipopt "
    "mosek mapie pennylane torch torchvision"
)


def machine() -> Row:
    """The processor, JAX's devices, and the versions of the package and its peers."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    # Asked in another process, so that this one holds no accelerator memory.
    ask = [sys.executable, "-c", "import jax; print(*(d.device_kind for d in jax.devices()))"]
    installed = {p.name.lower().replace("-", "_"): p for p in importlib.metadata.distributions()}
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": os.cpu_count(),
        "devices": subprocess.check_output(ask, text=True).strip(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        **{name: installed[name].version for name in PACKAGES.split() if name in installed},
    }


def run(name: str, quick: bool) -> list[Row] | None:
    """One benchmark's rows, measured in a process of its own; None if it failed."""
    with tempfile.TemporaryDirectory() as scratch:
        rows = Path(scratch) / "rows.json"
        command = [sys.executable, str(FOLDER / f"{name}.py"), "--json", str(rows)]
        failed = subprocess.run(command + ["--quick"] * quick, check=False).returncode
        return None if failed else json.loads(rows.read_text())


def main() -> None:
    known = sorted(
        path.stem for path in FOLDER.glob("[a-z]*.py") if "harness.main(" in path.read_text("utf-8")
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(known)}; by default all")
    parser.add_argument("--quick", action="store_true", help="smaller sizes, rougher figures")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the record")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")

    record: dict[str, list[Row] | None] = {"machine": [machine()]}
    for name in options.names or known:
        print(f"## {name}\n", flush=True)
        record[name] = run(name, options.quick)
        write_text(options.out / "benchmarks.json", strict_json(record, indent=1))
        parts = (f"## {k}\n\n{markdown(rows) if rows else 'Failed.'}" for k, rows in record.items())
        write_text(options.out / "benchmarks.md", "\n".join(parts))
    print(f"Recorded in {options.out / 'benchmarks.md'}")
    sys.exit(None in record.values())


if __name__ == "__main__":
    main()
