"""Two satellites that point at each other in low orbit, under debris impacts (Pan and Meng 2023)."""
