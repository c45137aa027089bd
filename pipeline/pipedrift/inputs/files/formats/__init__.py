"""From the bytes of any kind of file to a grid of cells."""
