"""Files that give each image its class: a reader for each format, and the rows that all give."""
