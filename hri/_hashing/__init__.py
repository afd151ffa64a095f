"""From keys to codes, and from codes to positions: the axes and their labels. `docs/method.md` has the rules."""
