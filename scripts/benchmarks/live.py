"""A `Camera` in the change view against the plain network at 224 px, and memory on long videos.

Both get the decoded 640×480 frames of the held-out site of smoke.zip, in order, on one thread of
ONNX Runtime. The thresholds find the most smoke there at an FPR of 0.05 and a saving of 0.7.
FREDI_CAMERA_RUN names a run on smoke.zip, or else one is trained first.
"""

import os
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any

import export
import harness
import numpy as np

import fredi_jax as fj
from fredi_jax import runtime, training
from fredi_jax._images.reading import Reading
from fredi_jax.runtime.device.held_out import Divided

SIZES = (96, 160, 224)
FORMS = {"one file, float": "float.onnx", "one file, int8": "int8.onnx", "stages, float": "float"}


def write_exports(run: training.Run, data: Path, labels: Path, folder: Path) -> None:
    traces = runtime.extract_traces(run, data, labels=labels, split="val")
    point = fj.frontier(traces, min_saving=export.SAVING, max_fpr=0.05).at(budget=1)
    pair: dict[str, Any] = {"thresholds": (point.margin_low, point.margin_high), "margins": True}
    export.write_plain(run, folder / "plain.onnx", [])
    runtime.export(run, folder / "float.onnx", **pair)
    runtime.export(run, folder / "int8.onnx", int8=data, labels=labels, **pair)
    runtime.export(run, folder / "float", stages=True, **pair)


def held_out_frames(folder: Path, data: Path, labels: Path) -> list[Any]:
    record = runtime.Exported.load(folder / "float.onnx")._record
    return list(Divided(record, data, Reading(labels)).split("val")[0].frames())


def speed(folder: Path, frames: list[Any]) -> list[harness.Row]:
    gate, opened = runtime.Exported.load(folder / "float.onnx"), export.RUNTIMES["ONNX Runtime"][1]
    first, exits = {}, dict[str, list[int]]()

    def plain() -> export.Work:
        network = export.plain_network(folder / "plain.onnx", gate._record.recipe.size, opened)
        return lambda frame: network(frame.pixels)

    def camera(case: str) -> export.Work:
        see, kept = runtime.Camera(folder / FORMS[case]).see, exits.setdefault(case, [])
        return lambda x: kept.append(see(x.pixels, time=x.time, sequence=x.sequence).exit)

    works = {}
    for case in ("plain, float", *FORMS):
        start = time.perf_counter()
        works[case] = camera(case) if case in FORMS else plain()
        works[case](frames[-1])
        first[case] = time.perf_counter() - start
    times = export.timed(works, frames)
    return [
        {
            "case": f"{case}; {len(frames)} frames",
            "mean, ms": ms.mean(),
            "99th percentile": np.quantile(ms, 0.99),
            "times as fast": times["plain, float"].mean() / ms.mean(),
            "loading and first call, ms": 1e3 * first[case],
            "saving": 1 - gate.macs[exits[case][1:]].mean() / gate.full_macs
            if case in exits
            else 0,
        }
        for case, ms in times.items()
    ]


def repeated(video: Path, times: int, out: Path) -> Path:
    """The video so many times in a row, without coding it again."""
    import av

    with av.open(str(out), "w") as target:
        with av.open(str(video)) as source:
            stream = target.add_stream_from_template(source.streams.video[0])
        for turn in range(times):
            with av.open(str(video)) as source:
                shift = turn * (source.streams.video[0].duration or 0)
                for packet in source.demux(video=0):
                    if packet.pts is not None and packet.dts is not None:
                        packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                        packet.stream = stream
                        target.mux(packet)
    return out


def all_critical(file: Path, video: Path) -> tuple[int, int]:
    """The frames and the bytes to offload, in the worst case for memory."""
    result = runtime.screen(file, video, 0, 0, sheet=file.with_name("sheet.png"))
    return len(result), int(result.bytes.sum())


def memory(folder: Path, video: Path) -> list[harness.Row]:
    rows = []
    for times in (1, 10):
        long = repeated(video, times, folder / "long.mp4")
        (frames, sent), peak = harness.in_new_process(all_critical, folder / "float.onnx", long)
        case = f"a video of {frames:,} frames, all critical, with its sheet"
        rows.append({"case": case, "to offload, MiB": sent / 2**20, "peak MiB": peak})
    return rows


def measure(quick: bool) -> list[harness.Row]:
    data, weights = harness.data_file("smoke.zip"), harness.data_file(harness.WEIGHTS)
    if not (data and weights and (video := harness.data_file("cars.mp4"))):
        return [{"case": "live", "not run": "needs smoke.zip, cars.mp4 and weights in FREDI_DATA"}]
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(data) as archive:
        [table] = (name for name in archive.namelist() if name.endswith("labels.csv"))
        folder, labels = Path(scratch), Path(archive.extract(table, scratch))
        if trained := os.environ.get("FREDI_CAMERA_RUN"):
            run = training.Run.load(trained)
        else:
            options: dict[str, Any] = {"critical": "smoke", "heads_only": True, "weights": weights}
            run = training.train(data, folder / "run", labels=labels, sizes=SIZES, **options)
        write_exports(run, data, labels, folder)
        frames = held_out_frames(folder, data, labels)[: 100 if quick else None]
        return [*speed(folder, frames), *memory(folder, video)]


if __name__ == "__main__":
    harness.main(measure)
