"""Write the JSON schemas in config/ from the row types: python -m tests.project.schemas"""

import json

from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Alert, Estimate
from pipedrift.outputs.documents import schema
from pipedrift.service.http.openapi import declaration_schema
from tests.support.environment import ROOT

DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def schemas():
    shapes = {kind.__name__.lower(): schema(kind) for kind in (Alert, Cycle, Estimate)}
    shapes["declaration"] = declaration_schema()
    return {
        ROOT / "config" / f"{name}.v1.schema.json": DIALECT | shape
        for name, shape in shapes.items()
    }


def text(shape):
    """A line for each key."""

    def entries(table, indent):
        return ",\n".join(f"{indent}{json.dumps(k)}: {json.dumps(v)}" for k, v in table.items())

    head = entries({key: value for key, value in shape.items() if key != "properties"}, "  ")
    return f'{{\n{head},\n  "properties": {{\n{entries(shape["properties"], "    ")}\n  }}\n}}\n'


if __name__ == "__main__":
    for path, shape in schemas().items():
        path.write_text(text(shape))
