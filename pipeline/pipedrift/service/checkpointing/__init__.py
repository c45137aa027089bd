"""Save and load the sections' state, so that another worker can go on."""
