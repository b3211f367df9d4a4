"""An output folder: what it holds, what that was made from, and how it is changed and undone."""
