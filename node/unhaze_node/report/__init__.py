"""The page to check a run by: a glance at each file, and one self-contained HTML file of them."""
