"""The compiled kernel. Everything else about the package is in pyproject.toml."""

import sys
from glob import glob

from setuptools import Extension, setup

# setuptools gets the .pyx itself: cythonize() drops `optional`, which lets an install
# without a compiler succeed on the NumPy back end.
kernel = Extension(
    "hri._kernel.native.compiled",
    ["hri/_kernel/native/compiled.pyx"],
    depends=sorted(glob("hri/_kernel/native/*.pxi")),
    extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"],
    optional=True,
)
setup(ext_modules=[kernel])
