"""Files and pickles, which carry the same bytes. `docs/format.md` specifies them."""
