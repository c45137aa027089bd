"""The saved formats and their migrations, apart from the working classes."""
