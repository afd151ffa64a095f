"""An analyser that a child process can unpickle without importing a whole benchmark."""

import hri


def distinct_tokens(text):
    return set(hri.tokenize(text))
