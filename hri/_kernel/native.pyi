from hri._kernel.twin import *  # noqa: F403
