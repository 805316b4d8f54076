PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
HAS_ROS := $(BIN)/python -c "import rclpy" 2>/dev/null

# The tests start many programs, and without bytecode each would parse SciPy and Numba anew.
unexport PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX := $(CURDIR)/.venv/bytecode

.PHONY: demo test studies lint benchmark

demo: .venv/ros.done
	$(BIN)/python -m rins_ros.demo out/demo

# More workers than cores, as the tests on ROS mostly wait.
test: lint
	$(BIN)/python -m pytest -n 3 --dist loadfile

studies: .venv/test.done
	$(BIN)/python -m pytest -n 2 --dist loadfile -m study

lint: .venv/test.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(if $(ARGS),.venv/test.done,studies)
	$(PIP) -e ".[bench]"
	$(BIN)/python -m benchmarks --write docs/results.md $(ARGS)

# System packages stay out; a sourced ROS is still found, through PYTHONPATH.
.venv/package.done: setup.py
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -e ".[fast]" || $(PIP) -e .
	touch $@

.venv/ros.done: .venv/package.done requirements/ros.txt
	$(HAS_ROS) || $(PIP) -r requirements/ros.txt || echo "ROS 2 cannot be installed from PyPI on this machine."
	touch $@

.venv/test.done: .venv/ros.done requirements/test.txt requirements/ros-build.txt $(wildcard test/messages/*/msg/*)
	$(PIP) -r requirements/test.txt
	$(PIP) --no-deps rotorpy==3.0.0  # it would bring PyTorch, which nothing here uses
	$(BIN)/python -m rins_ros.estimation.fusion.warmup & \
	if $(HAS_ROS) && ! $(BIN)/python -c "import mavros_msgs, tf2_msgs; from px4_msgs.msg import VehicleOpticalFlow" 2>/dev/null; then \
		$(PIP) -r requirements/ros-build.txt && $(BIN)/python test/messages/install.py || exit; fi; wait
	touch $@
