"""What `Grid.add_one` did. These are plain integers, since an enum would slow a loop of single calls."""

DECLINED = 0  # Nothing was changed, and the caller must take the general path.
ADDED = 1
LOST_PRECISION = 2  # The element was added, and a float32 cell passed 2²⁴.
