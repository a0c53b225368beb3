PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUBS := shared/digitwire_shared/v1

.PHONY: stubs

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
