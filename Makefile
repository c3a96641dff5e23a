# Each target makes the environment that it needs, pinned by constraints.txt.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv-dev
# Each of these starts many processes or servers of its own, or simulates many years.
# Files start in this order, so the longest come first.
SLOW := tests/faults tests/security/test_logins.py tests/upgrades/test_takeover.py \
	tests/cli/demo/test_install.py tests/cli/demo/test_tutorial.py tests/deploy/test_image.py \
	tests/cli/demo/test_demo.py tests/deploy/test_runbook.py tests/deploy/test_watching.py tests/service \
	tests/web/test_one_value.py tests/web/review/test_hold_out.py tests/web/review/test_document.py \
	tests/studies/test_ward_studies.py tests/studies/test_proof_studies.py \
	tests/studies/test_feed_studies.py tests/studies/test_feature_studies.py \
	tests/studies/test_calendar_studies.py tests/stream/trials/test_mixed_versions.py \
	tests/stream/trials/test_fixes.py tests/stream/trials/test_challengers.py \
	tests/stream/join/test_rescoring.py tests/stream/features/test_places.py \
	tests/stream/features/test_history.py tests/simulation/test_paging.py tests/shapes/test_recipe.py \
	tests/review/proof/hold_out/test_filling.py tests/planning/test_hold_out.py \
	tests/monitoring/verdicts tests/monitoring/recovery/test_rescoring.py \
	tests/monitoring/recovery/test_read_daily.py tests/monitoring/recalibration/test_rescored.py \
	tests/monitoring/recalibration/test_readiness.py tests/monitoring/fixes \
	tests/monitoring/features/test_feature_shifts.py tests/monitoring/diagnosis/test_luck.py \
	tests/extracts/test_shares.py tests/cli/commands/results/test_places_of_care.py \
	tests/cli/commands/results/test_hold_out.py tests/cli/commands/results/test_diagnose.py

# Two cores are already busy, and a second BLAS thread would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(DEV)/bin/python -m pytest --dist loadfile
# With this set, every process of the tests would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test faults lint soak bench reference constraints clean

demo: $(DEMO)/installed
	$(DEMO)/bin/calwatch demo $(ARGS)

test: $(DEV)/installed
	$(PYTEST) --numprocesses 2 $(addprefix --ignore=,$(SLOW)) $(ARGS)

# These tests often wait for a server or a time-out, so it takes three processes to fill two cores.
faults: $(DEV)/installed
	$(PYTEST) --numprocesses 3 --no-loadscope-reorder $(SLOW) $(ARGS)

lint: $(DEV)/installed
	$(DEV)/bin/ruff check
	$(DEV)/bin/ruff format --check
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports

soak: $(DEV)/installed
	$(DEV)/bin/python -m tests.soak $(ARGS)

bench: $(DEV)/installed
	$(DEV)/bin/python -m benchmarks $(ARGS)

reference: $(DEV)/installed
	$(DEV)/bin/python -m calwatch.cli.reference

# Moves every pin to the newest release that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear $(DEV)
	$(DEV)/bin/python -m pip install --quiet --editable ".[dev]"
	$(DEV)/bin/python -m pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf $(DEMO) $(DEV)

# The name of the folder ends in the extra that it holds.
.venv-%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "calwatch needs Python 3.11 or later: name one, as in make PYTHON=python3.11")'
	@echo "Installing calwatch[$*] into $(@D). This takes a minute or two, once." >&2
	@$(PYTHON) -m venv --clear $(@D)
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[$*]"
	@touch $@
