"""The noise sources, each declared once, and the shapes that give them their spectra and their series."""
