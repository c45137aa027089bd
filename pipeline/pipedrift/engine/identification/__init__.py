"""From operating points to the friction curve, K, roughness and deposit."""
