"""What the kernel's scanners and their callers agree on."""

PADDING = 64  # So many zero bytes follow a block, since it is read that many at a time.
DEEPEST_JSON = 200  # A value may be inside so many records and arrays.
LOG_COLUMNS = ("host", "user", "time", "method", "path", "status", "bytes", "referer", "agent")
COMMON_LOG_COLUMNS = 7  # The common format has only the first of those.
UNSURE_TIME = -(2**63)  # This stands for a time that the kernel leaves to the standard parser.
