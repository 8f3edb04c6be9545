"""Running a page of the manual whose blocks need files or another process."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import huggingface_hub
import pytest

ROOT = Path(__file__).parents[2]
# Prints what a program adds to the modules that Python starts with, apart from its own library.
_WITH_IMPORTS = """import sys
_before = set(sys.modules)
{}
print(*{{name.partition(".")[0] for name in sys.modules}} - sys.stdlib_module_names - _before)
"""


def blocks(page):
    """Each block's language, its text, and the output that is shown after it."""
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    return re.findall(r"^```(sh|python|js)\n(.*?)^```(?:\s*```text\n(.*?)^```)?", text, re.M | re.S)


def need_the_hub():
    try:
        huggingface_hub.hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors")
    except Exception as error:
        pytest.skip(f"needs the Hugging Face hub: {type(error).__name__}")


def run_commands(fredi, text):
    """What the commands of an sh block print. Scripts are those of this checkout."""
    printed = ""
    for program, *arguments in map(shlex.split, text.replace("\\\n", "").splitlines()):
        if program == "python":
            subprocess.run([sys.executable, ROOT / arguments[0]], check=True)
        else:
            outcome = fredi(*arguments)
            assert outcome.status == 0, outcome.err
            printed += outcome.out
    return printed


def run_program(text):
    """What a python block prints in a process of its own, and the packages that it imports."""
    program = [sys.executable, "-c", _WITH_IMPORTS.format(text)]
    *lines, imported = subprocess.check_output(program, text=True).splitlines(keepends=True)
    return "".join(lines), {name for name in imported.split() if name[0] != "_"}


def run_node(text, *arguments, package="onnxruntime-node", given=None):
    """What a JavaScript program prints, if it prints no complaint."""
    node = shutil.which("node")
    lookup = [node, "-e", "require.resolve(process.argv[1])", package]
    if not node or subprocess.run(lookup, capture_output=True).returncode:
        pytest.skip(f"needs node, and {package} on NODE_PATH")
    command = [node, "-e", text, *arguments]
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def shows(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)
