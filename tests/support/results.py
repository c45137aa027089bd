"""One section's results, as many sections'."""

import msgspec

from pipedrift.engine.results import Results


def renamed(results, section):
    return Results(
        **{
            table: [msgspec.structs.replace(r, section=section) for r in getattr(results, table)]
            for table in ("windows", "samples", "estimates", "cycles")
        }
    )
