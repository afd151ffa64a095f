"""One module for each command: its help as the docstring, `EXAMPLES`, `configure` and `run`."""
