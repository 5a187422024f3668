"""One module for each command, with its `SUMMARY` and `add_flags`. They import only the standard library."""
