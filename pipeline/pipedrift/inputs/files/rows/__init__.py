"""From a grid's rows to readings, once its layout is known."""
