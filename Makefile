PYTHON ?= python3
# The service tests mostly wait for servers, so more workers than cores still pay.
JOBS ?= 3

.PHONY: demo test lint bench soak

demo: .venv/ready
	.venv/bin/pipedrift demo

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n $(JOBS) --dist worksteal

lint: .venv-test/ready
	.venv-test/bin/ruff check
	.venv-test/bin/ruff format --check
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

bench: .venv-bench/ready
	for name in papers stochastic accuracy cleaning library configuration replay page streaming resilience; do \
		.venv-bench/bin/python -m benchmarks.$$name || exit; \
	done

soak: .venv-test/ready
	.venv-test/bin/python -m benchmarks.resilience soak

.venv-test/ready: EXTRAS = [test,lint]
.venv-bench/ready: EXTRAS = [test,bench]
%/ready: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@
