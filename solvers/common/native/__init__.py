"""Running HiGHS and MOSEK, which solve outside Python."""
