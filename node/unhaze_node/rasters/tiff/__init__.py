"""TIFF: its directories of tags, reading any layout, and writing tiles."""
