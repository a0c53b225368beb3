# From the repository's root:
#   docker buildx build -f deploy/Dockerfile --platform linux/amd64,linux/arm64 -t digitwire .
# Any Debian-like base with Python 3.11 or later will do. Every dependency has wheels for both
# platforms. Name the base by its digest to pin it too.
ARG BASE_IMAGE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE NOTICE deploy/constraints.txt ./
COPY shared shared
COPY client client
COPY server server
COPY training training
RUN python3 -m venv /usr/local/digitwire \
    && /usr/local/digitwire/bin/pip install --no-cache-dir --only-binary :all: \
        --constraint constraints.txt ".[server]" \
    && /usr/local/digitwire/bin/pip uninstall -y pip setuptools \
    && find /usr/local/digitwire -type d -name tests -prune -exec rm -r {} +

FROM ${BASE_IMAGE}
COPY --from=build /usr/local/digitwire /usr/local/digitwire
ENV PATH=/usr/local/digitwire/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/digitwire \
    OPENBLAS_NUM_THREADS=1 \
    DIGITWIRE_HOST=0.0.0.0 \
    DIGITWIRE_HTTP_PORT=8080 \
    DIGITWIRE_HEALTH_PORT=50052 \
    DIGITWIRE_METRICS_PORT=9464
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin digitwire \
    && install -d -o digitwire /var/cache/digitwire
USER 10001
# Compile the kernels now. A different kind of CPU compiles them again when it starts.
RUN python -c "from digitwire_server.service.calls.catalog import Catalog; Catalog([]).warm_all()"

EXPOSE 8080 50051 50052 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD python -m digitwire_server.service.probe "$DIGITWIRE_HEALTH_PORT"
ENTRYPOINT ["digitwire"]
CMD ["serve"]
