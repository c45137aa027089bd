PYTHON ?= python3
# The service tests mostly wait for servers, so more workers than cores still pay.
JOBS ?= 3

LOWEST ?= .venv-lowest

# These need no server, no browser and no ../shared, and reach every package.
QUICK = \
	tests/cli/test_check_sql.py tests/cli/test_check_state.py tests/cli/test_help.py \
	tests/config tests/hydraulics tests/offline \
	tests/costs/test_consequences.py tests/costs/test_forecast.py \
	tests/engine/test_alerts.py tests/engine/test_estimates.py tests/engine/test_upgrades.py \
	tests/engine/test_windows.py tests/identification/test_fit.py \
	tests/inputs/messages/test_opcua.py tests/inputs/messages/test_sparkplug.py \
	tests/inputs/test_archiving.py tests/inputs/test_exports.py tests/inputs/test_workbooks.py \
	tests/outputs/test_files.py tests/report/test_wording.py \
	tests/project/test_released.py tests/project/test_schemas.py tests/project/test_stored_format.py \
	tests/service/test_early_alerts.py tests/service/test_gaps.py tests/service/test_outbox.py \
	tests/service/test_watermark.py tests/watch/test_health.py

.PHONY: demo quick test lint lowest bench soak

demo: .venv/ready
	.venv/bin/pipedrift demo

quick: .venv-test/ready
	.venv-test/bin/python -m pytest -q $(QUICK)

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n $(JOBS) --dist worksteal

lint: .venv-test/ready
	.venv-test/bin/ruff check
	.venv-test/bin/ruff format --check
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

# The lowest versions that pyproject.toml allows: each command's help, the demo, and some tests.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --resolution lowest-direct --editable ".[fast,sql]"
	$(LOWEST)/bin/uv pip install --python $(LOWEST) fluids hypothesis openpyxl pytest
	$(LOWEST)/bin/python -m pytest -q \
		tests/cli/test_help.py tests/cli/test_demo.py tests/cli/test_check_sql.py \
		tests/config/test_section.py tests/config/test_large.py tests/offline \
		tests/inputs/test_exports.py tests/inputs/test_workbooks.py \
		tests/inputs/messages/test_sparkplug.py tests/engine/test_windows.py \
		tests/engine/test_upgrades.py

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
