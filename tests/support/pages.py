"""Reading the blocks of the manual's pages, and running them."""

import contextlib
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
PAGES = {"README": ROOT / "README.md"} | {
    page.relative_to(ROOT / "docs").with_suffix("").as_posix(): page
    for page in sorted(ROOT.glob("docs/**/*.md"))
}
# Prints what a program adds to the modules that Python starts with, apart from its own library.
_WITH_IMPORTS = """import sys
_before = set(sys.modules)
{}
print(*{{name.partition(".")[0] for name in sys.modules}} - sys.stdlib_module_names - _before)
"""


def blocks(page):
    """Each block's language, its text, and the output that is shown after it.

    A block without a language is a formula or a layout of folders, and is left out.
    """
    pattern = r"^```(\w*)\n(.*?)^```\n(?:\s*```text\n(.*?)^```)?"
    found = re.findall(pattern, PAGES[page].read_text("utf-8"), re.M | re.S)
    return [block for block in found if block[0]]


def need_the_hub():
    try:
        huggingface_hub.hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors")
    except Exception as error:
        pytest.skip(f"needs the Hugging Face hub: {type(error).__name__}")


def run_commands(fredi, text):
    """What the commands of an sh block print, with standard error among it as on a terminal.

    A command ends with status 0 unless its comment names another. Scripts are those of this
    checkout. Lines that install something or call make are left to CI.
    """
    printed = ""
    for line in text.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "fredi":
            with contextlib.redirect_stderr(sys.stdout):
                outcome = fredi(*arguments)
            status = re.search(r"# status (\d)", line)
            assert outcome.status == (int(status[1]) if status else 0), outcome.out
            printed += outcome.out
        elif program == "python":
            subprocess.run([sys.executable, ROOT / arguments[0], *arguments[1:]], check=True)
        else:
            assert program in ("make", "pip", ".venv/bin/python"), f"no test runs {line}"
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


def without_figures(shown):
    """A page's output with `...` for each run of numbers, dashes and rules."""
    figure = r"(?:-?\d(?:[\d.,:]*\d)?|(?<!\S)-(?!\S)|─+|\.\.\.)"
    return re.sub(rf"{figure}(?:\s+{figure})*", "...", shown)


def shows(shown, printed):
    """Whether a page's output is what was printed, where `...` stands for any part."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)
