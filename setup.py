"""The compiled kernel. Everything else about the package is in pyproject.toml."""

import sys
from glob import glob

from setuptools import Extension, setup

# With no contraction, results are the same on every processor. The last two change no result, and let the compiler
# vectorise square roots and comparisons.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]

# setuptools gets the .pyx itself: cythonize() drops `optional`, which lets an install
# without a compiler succeed on the NumPy back end.
kernel = Extension(
    "hri._kernel.native.compiled",
    ["hri/_kernel/native/compiled.pyx"],
    depends=sorted(glob("hri/_kernel/native/*.pxi")),
    extra_compile_args=[] if sys.platform == "win32" else FLAGS,
    optional=True,
)
setup(ext_modules=[kernel])
