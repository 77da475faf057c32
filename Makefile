# Each target makes its own virtual environment. PYTHON must be 3.11 or later.
PYTHON ?= python3

.PHONY: run docs test test-lowest validate benchmark student-copy clean

run: .venv-run/ready
	mkdir -p results
	.venv-run/bin/mckendrick example two-types > results/two-types.toml
	.venv-run/bin/mckendrick run results/two-types.toml --out results
	.venv-run/bin/mckendrick check results/two-types.toml

docs: .venv-docs/ready
	.venv-docs/bin/sphinx-build --quiet --fresh-env --fail-on-warning \
		--conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# The tests run side by side, so each keeps to one thread. One of them builds the site.
test: export OMP_NUM_THREADS = 1
test: export OPENBLAS_NUM_THREADS = 1
test: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/pytest -q -n auto

# The same tests, with every dependency at the lowest version that pyproject.toml allows.
test-lowest: export OMP_NUM_THREADS = 1
test-lowest: export OPENBLAS_NUM_THREADS = 1
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python -m validation.lowest_versions > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[test]"
	.venv-lowest/bin/pytest -q -n auto

validate: .venv-run/ready
	.venv-run/bin/python -m validation.honesty
	.venv-run/bin/python -m validation.path_cases
	.venv-run/bin/python -m validation.switching_cases
	.venv-run/bin/python -m validation.paper
	.venv-run/bin/python -m validation.real_data
	.venv-run/bin/python -m validation.calibration

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python -m validation.benchmark
	.venv-benchmark/bin/python -m validation.read_speed
	.venv-benchmark/bin/python -m validation.frames_speed
	.venv-benchmark/bin/python -m validation.tree_speed

# The course without its solutions, in the folder TO.
student-copy: TO = build/course
student-copy: .venv-test/ready
	.venv-test/bin/python -m validation.notebooks --student-copy "$(TO)"

.venv-docs/ready: EXTRAS = [docs]
.venv-test/ready: EXTRAS = [test]
.venv-benchmark/ready: EXTRAS = [benchmark,cluster]
.venv-%/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@

clean:
	rm -rf .venv-docs .venv-run .venv-test .venv-lowest .venv-benchmark build dist
