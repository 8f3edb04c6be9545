"""What a file really is, and parsers that a hostile file cannot exhaust."""
