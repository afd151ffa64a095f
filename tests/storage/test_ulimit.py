"""Under `ulimit`, a size that fits the machine and not the process gets our error, whose fix works."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")

# Each call is made with 16 MiB to spare, and then with the limit raised.
SCRIPT = """
import copy, json, resource, sys
import numpy as np, psutil, hri
from hri.cli import main

sketch, counter = hri.Sketch(2**23), hri.Counter(["a"], memory="64MiB")
space, tokens = hri.WordSpace(2**16, min_count=1), [f"w{n}" for n in range(2000)]
space.add([tokens])
line, keys = hri.Timeline(sketch, "1m"), np.arange(2**23)
sketch.save("a.hri")
sketch.save("small.hri", compress=True)
data = sketch.to_bytes()

kind, used = {"-v": (resource.RLIMIT_AS, "vms"), "-d": (resource.RLIMIT_DATA, "data")}[sys.argv[1]]
before, messages = resource.getrlimit(kind), {}
for call in sys.argv[2:]:
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), used) + 2**24, before[1]))
    try:
        eval(call)
        messages[call] = None
    except MemoryError as error:
        messages[call] = str(error)
    resource.setrlimit(kind, before)
    eval(call)
print(json.dumps(messages))
"""
TOO_LARGE = [
    "hri.Sketch(2**23)",
    "hri.Counter(memory='64MiB')",
    "hri.WordSpace(2**22)",
    "hri.Timeline(sketch, '1m')",
    "sketch + sketch",
    "sketch.estimate(keys)",
    "sketch.to_bytes()",
    "copy.deepcopy(sketch)",
    "counter.copy()",
    "space.most_similar('w1')",
    "space.empty_like().add([tokens])",
    "line.empty_like().add('a', time=0)",
    "hri.load('a.hri')",
    "hri.load('small.hri')",
    "hri.from_bytes(data)",
]
MAPPED = "hri.load('a.hri', mmap=True)"
SMALL = "hri.Sketch(2**19).add('a')"
COMMANDS = ["main('merge a.hri -o b.hri'.split())", "main('fold a.hri --length 4194304 -o b.hri'.split())"]


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_the_error_names_the_limit_and_raising_it_works(tmp_path, flag):
    command = [sys.executable, "-c", SCRIPT, flag, *TOO_LARGE, MAPPED, SMALL, *COMMANDS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages = json.loads(done.stdout)
    refused = [*(messages[call] for call in TOO_LARGE), *done.stderr.splitlines()]
    for call, message in zip([*TOO_LARGE, *COMMANDS], refused, strict=True):
        assert f"ulimit {flag} is " in str(message) and "Raise the limit, or " in message, call
    assert "64 MiB" in messages["hri.Sketch(2**23)"] and messages[SMALL] is None
    # Mapping is advised only where it works.
    assert ("mmap=True" in messages["hri.load('a.hri')"]) == (messages[MAPPED] is None) == (flag == "-d")
