"""`unhaze compare`: several methods on one picture, scored (trials.py) and laid out (sheet.py)."""
