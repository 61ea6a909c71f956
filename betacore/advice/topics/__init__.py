"""One file for each statistical topic. `catalogue.py` lists them, and `recommend.py` orders their rules."""
