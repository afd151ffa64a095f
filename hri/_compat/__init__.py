"""All that exists only so that the files, pickles and programs of an earlier release keep working."""
