"""What may be wrong with a state's numbers, beyond the noise that probes can measure. Files hold these names."""

from hri._util.problems import Phrase, Problem, Setting

FLOAT32 = "float32"  # The cells, or those that they came from, round to 24 bits. Intervals allow for that.
DRIFTED = "drifted"
PLAIN_SLICE = "plain-slice"
OLD_SLICE = "old-slice"

_USE_FLOAT64 = Phrase("Use {}.", Setting("dtype", "float64"))
LOST_PRECISION = Problem(
    "a float32 cell has passed 2**24, or has grown so much larger than its weights that rounding is losing them.",
    _USE_FLOAT64,
)
PLAIN_SCHEME = Problem(
    "under the plain scheme, integer keys collide in patterns, so these intervals may miss far too often.",
    Phrase("Use {}.", Setting("scheme", "distinct")),
)

# An interval comes with this warning if its state has the caveat.
ABOUT_INTERVALS = {
    DRIFTED: Problem("float32 cells lost weight to rounding, which these intervals leave out.", _USE_FLOAT64),
    PLAIN_SLICE: PLAIN_SCHEME,
    OLD_SLICE: Problem(
        "this slice was saved in format 1, so its intervals leave out the error of any hashed axis that it removed.",
        "Slice the whole sketch again.",
    ),
}
ALL = (FLOAT32, *ABOUT_INTERVALS)
