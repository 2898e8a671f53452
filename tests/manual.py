"""Follow a page of the manual as a reader would, in the current folder.

`python tests/manual.py PAGE` does it outside the tests.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import tomllib
from dataclasses import dataclass
from pathlib import Path

from eqfree.cli import main
from eqfree.cli.case import read_case

ROOT = Path(__file__).resolve().parent.parent
FENCE = re.compile(r"^( *)(```+|~~~+)(.*)\n((?:.*\n)*?)\1\2 *$", re.MULTILINE)
HEADER = re.compile(r'(python|toml)(?: title="([^"]+)")?|(sh|text)')


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    title: str | None
    code: str


def blocks(page):
    """The page's fenced blocks, in order."""
    text, found = page.read_text(encoding="utf-8"), []
    for fence in FENCE.finditer(text):
        line, header = text.count("\n", 0, fence.start()) + 1, HEADER.fullmatch(fence[3])
        assert header, f"{page.name}:{line}: {fence[3]!r} is not python, sh, toml or text."
        found.append(
            Block(page, line, header[1] or header[3], header[2], textwrap.dedent(fence[4]))
        )
    assert "```" not in FENCE.sub("", text), f"{page.name} has a fence that is not closed."
    return found


def execute(command, **options):
    """Run a program with this Python's scripts first on the path, and return what it prints."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        command, env=environment, capture_output=True, encoding="utf-8", timeout=200, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def make_knows_the_target(words):
    assert execute(["make", "--dry-run", *words[1:]], cwd=ROOT)


def the_extras_exist(words):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    clone = re.fullmatch(r"\.(?:\[(.+)\])?", words[-1])
    assert clone, f"eqfree is installed from a clone, but the page has {words}."
    assert set(re.findall(r"\w+", clone[1] or "")) <= set(project["optional-dependencies"])


def the_script_has_the_options(words):
    usage = execute([sys.executable, words[1], "--help"], cwd=ROOT)
    assert all(word in usage for word in words[2:] if word.startswith("--"))


# Commands that would install something, start the tests again or take minutes, and their checks.
ONLY_CHECKED = {
    r"make .+": make_knows_the_target,
    r"pip install .+": the_extras_exist,
    r"python benchmarks/run\.py.*": the_script_has_the_options,
    r"python examples/paper/redraw\.py": the_script_has_the_options,
}


def shell(code):
    """Run a block of shell commands."""
    if "#SBATCH" in code:  # it needs a batch system
        execute(["bash", "-n", "-c", code])
        return
    lines = []
    for line in code.replace("\\\n", "").splitlines():
        command = re.sub(r"(^|\s+)#.*", "", line)
        if checks := [check for form, check in ONLY_CHECKED.items() if re.fullmatch(form, command)]:
            checks[0](shlex.split(command))
        elif command:
            lines.append(line)
    if all(map(is_plain_eqfree, lines)):  # a new process for each would cost seconds
        for line in lines:
            assert main(shlex.split(line, comments=True)[1:]) == 0, line
    else:
        print(execute(["bash", "-e", "-o", "pipefail", "-c", "\n".join(lines)]), end="")


def is_plain_eqfree(line):
    """Whether bash would do no more with the line than split it into words and call eqfree."""
    unquoted = re.sub(r"""'[^']*'|"[^"$`\\]*"|\s#.*""", "", line)
    return re.fullmatch(r"eqfree [\w\s.,:=/+-]*", unquoted) is not None


def toml(code):
    """Parse a block of TOML, and read it as a case file if it is a whole one."""
    if {"simulator", "grid"} <= set(tomllib.loads(code)):
        with tempfile.NamedTemporaryFile(suffix=".toml", dir=".") as file:
            Path(file.name).write_text(code, encoding="utf-8")
            read_case(file.name)


def follow(page):
    """Carry out each block in turn, and return each with what it printed."""
    namespace, steps = {"__name__": "__main__"}, []
    for block in blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            try:
                carry_out(block, namespace)
            except Exception as error:
                error.add_note(f"In the block at {page.name}:{block.line}\n{printed.getvalue()}")
                raise
        steps.append((block, printed.getvalue()))
    return steps


def carry_out(block, namespace):
    if block.language == "python":  # the blank lines make a traceback point into the page
        program = compile("\n" * block.line + block.code, block.page, "exec")
    if block.title:
        Path(block.title).write_text(block.code, encoding="utf-8")
        if block.language == "toml":
            tomllib.loads(block.code)
    elif block.language == "python":
        exec(program, namespace)
    elif block.language == "sh":
        shell(block.code)
    elif block.language == "toml":
        toml(block.code)


if __name__ == "__main__":
    sys.path.insert(0, os.getcwd())
    for _, output in follow(Path(sys.argv[1])):
        print(output, end="")
