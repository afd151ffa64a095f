"""What callers pass in, checked. A *column* is one field of some rows, and *rows* are checked columns."""
