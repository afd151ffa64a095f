"""Running a page's examples in order, in the present folder. `sh` blocks need more than a test has, and do not."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.reference import ROOT

BLOCK = re.compile(r"^```(python|pycon|console|js)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDING_MORE = [ROOT / "docs" / "guides" / name for name in ("another-language.md", "pytorch.md")]


def shell(command):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run(command, shell=True, env=environment, check=True, **streams).stdout


def run_examples(page):
    names, flags = {}, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for kind, text in BLOCK.findall(page.read_text("utf-8")):
        if kind == "console":
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
                assert doctest.OutputChecker().check_output(shown, printed := shell(command), flags), printed
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert not doctest.DocTestRunner(optionflags=flags).run(test, clear_globs=False).failed
            names = test.globs
        elif kind == "js":  # Its first line is a comment with its name.
            Path(text.split()[1]).write_text(text, "utf-8")
        elif "__main__" in text:
            Path("example.py").write_text(text)
            shell("python example.py")
        else:
            exec(text, names)
