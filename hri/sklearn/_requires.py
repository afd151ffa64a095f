"""Importing this first gives an error that names the extra, where scikit-learn is missing."""

from hri._util.checks import import_extra

import_extra("sklearn", "sklearn", "hri.sklearn")
