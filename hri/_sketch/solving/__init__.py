"""Reading all the listed keys together. `docs/solve.md` explains the method."""
