"""The cases and pictures of `fourdvar.py`."""
