import json

import jsonschema

from tests.project.schemas import schemas


def test_the_published_schemas_are_valid_and_current():
    for path, shape in schemas().items():
        published = json.loads(path.read_text())
        jsonschema.Draft202012Validator.check_schema(published)
        assert published == shape, "run python -m tests.project.schemas"
