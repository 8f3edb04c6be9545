"""What experiments hand out: tables, pictures and intervals, their files, and the report."""
