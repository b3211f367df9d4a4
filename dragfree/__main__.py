"""``python -m dragfree``."""

from dragfree.cli import main

main()
