"""Read and write configuration files, and explain what is wrong with them."""
