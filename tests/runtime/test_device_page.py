"""The manual's way from photographs to a device, with the hub's ResNet-18."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import huggingface_hub
import pytest

from fredi_jax import runtime
from support import tiny

PAGE = Path(__file__).parents[2] / "docs/device.md"
# What the last example adds to the modules that Python starts with, apart from its own library.
IMPORTED = """
import sys
print(*{name.partition(".")[0] for name in sys.modules} - sys.stdlib_module_names - before)
"""


@pytest.mark.slow
def test_the_page_runs_and_its_last_example_needs_no_toolkit(fredi, tmp_path, monkeypatch):
    try:
        huggingface_hub.hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors")
    except Exception as error:
        pytest.skip(f"needs the Hugging Face hub: {type(error).__name__}")
    monkeypatch.chdir(tmp_path)
    tiny.write_corpus(tmp_path / "photos")
    shutil.copy("photos/test/dogs/100.png", "visitor.jpg")
    *steps, last = re.findall(r"^```(sh|python)\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    for language, text in steps:
        if language == "python":
            exec(text, {})
            continue
        for program, *arguments in map(shlex.split, text.replace("\\\n", "").splitlines()):
            if program == "fredi":
                outcome = fredi(*arguments)
                assert outcome.status == 0, outcome.err
    program = f"import sys; before = set(sys.modules)\n{last[1]}{IMPORTED}"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    assert {x for x in printed[-1].split() if x[0] != "_"} <= {
        "numpy",
        "onnxruntime",
        "PIL",
        "defusedxml",
    }
    result = runtime.screen("gate.onnx", "visitor.jpg")
    assert printed[0].startswith(
        f"{'critical' if result.critical[0] else 'normal'} at exit {result.exit[0]}"
    )
