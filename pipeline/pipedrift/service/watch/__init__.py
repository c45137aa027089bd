"""`pipedrift watch`: the live monitor in one process, with SQLite in the place of Kafka."""
