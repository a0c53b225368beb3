PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Passed through the environment, so that no shell reads a file's name.
override FILE := $(value FILE)
export FILE
STUBS := shared/digitwire_shared/v1
PYTEST := PATH="$(abspath $(BIN)):$$PATH" OMP_NUM_THREADS=1 $(BIN)/python -m pytest -rs

.PHONY: demo test test-training lint stubs

demo: $(VENV)/.has-server
	@PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python scripts/demo.py

test: $(VENV)/.has-test
	$(PYTEST) --ignore tests/training --ignore tests/firmware --ignore tests/client/web

# These need torch, which from PyPI brings several GB of CUDA on Linux.
test-training: $(VENV)/.has-dev
	$(PYTEST) tests/training

# The C client, on this machine and on emulated Cortex-M cores. .ci/run lists what it needs.
.PHONY: test-c
test-c: $(VENV)/.has-test
	scripts/lint_c.sh
	$(PYTEST) tests/firmware

# Debian 12 has libwebsockets 4.1. With this, test-c also tries 4.3, which Debian 13 has.
.PHONY: libwebsockets
libwebsockets:
	test -d build/libwebsockets || \
		micromamba create -qy -p $(abspath build/libwebsockets) -c conda-forge 'libwebsockets>=4.3'

# The browser client and its page. These need npm and Chromium, and use Firefox and nginx too.
.PHONY: test-web
test-web: $(VENV)/.has-test-web client/web/node_modules
	npm --prefix client/web run lint
	$(PYTEST) tests/client/web

client/web/node_modules: client/web/package.json
	npm --prefix client/web install --no-package-lock --no-audit --no-fund
	touch $@

lint: $(VENV)/.has-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -e '.[$*]'
	touch $@

# ffmpeg 4.2 and 7.0, with which the tests then read files too.
.PHONY: ffmpegs
ffmpegs: $(VENV)/.has-test
	$(BIN)/pip install -q --no-deps --upgrade --target build/ffmpeg/old imageio-ffmpeg==0.4.9
	$(BIN)/pip install -q --no-deps --upgrade --target build/ffmpeg/new imageio-ffmpeg==0.6.0

# The product's main paths, with each of its direct dependencies at its lower bound. The oldest
# wheels are for Python 3.11 and 3.12.
.PHONY: test-oldest
test-oldest: OLD := build/oldest
test-oldest: UV := $(BIN)/uv pip install -q --python build/oldest/bin/python
test-oldest: $(VENV)/.has-test
	$(BIN)/pip install -q uv
	$(PYTHON) -m venv --clear --without-pip $(OLD)
	$(UV) --resolution lowest-direct -r pyproject.toml --extra server --extra plot
	$(UV) -e . hypothesis psutil pytest pytest-timeout trustme websockets
	PATH="$(abspath $(OLD))/bin:$$PATH" NUMBA_CACHE_DIR=$(abspath $(OLD))/kernels OMP_NUM_THREADS=1 \
		$(OLD)/bin/python -m pytest -rs tests/client/test_library.py \
		tests/client/commands/test_recognize_command.py tests/server/test_kernel_cache.py \
		tests/server/service/calls/test_recognize.py tests/server/service/web/test_post.py \
		tests/server/service/web/test_websocket.py tests/training/test_evaluate.py \
		tests/server/service/processes/test_serve.py

# The image's pinned dependencies. Delete the file first to move them all to their newest.
.PHONY: pins
pins: $(VENV)/.has-test
	$(BIN)/pip install -q uv
	$(BIN)/uv pip compile -q pyproject.toml --extra server --python-version 3.11 --no-annotate \
		--python-platform linux --custom-compile-command "make pins" -o deploy/constraints.txt

# The oldest supported generator, because stubs refuse a runtime older than their generator.
stubs:
	$(PYTHON) -m venv build/protoc
	build/protoc/bin/pip install -q grpcio-tools==1.66.2
	build/protoc/bin/python -m grpc_tools.protoc -Iproto --python_out=build --pyi_out=build \
		--grpc_python_out=build proto/digitwire/v1/recognizer.proto
	for stub in build/digitwire/v1/recognizer_pb2*; do \
		sed -e 's/^from digitwire\.v1 /from digitwire_shared.v1 /' \
			-e "s/'digitwire\.v1\.recognizer_pb2'/'digitwire_shared.v1.recognizer_pb2'/" \
			$$stub > $(STUBS)/$$(basename $$stub); \
	done
