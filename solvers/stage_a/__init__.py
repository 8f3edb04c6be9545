"""Stage A, with one file for each back end."""
