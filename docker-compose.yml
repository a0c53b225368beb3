# docker compose up --build                       servers behind HAProxy on 127.0.0.1:50051 and :8080
# docker compose --profile loadtest up --build    and a load test against them
# docker compose --profile metrics up --build     and Prometheus on 127.0.0.1:9090
name: digitwire

x-digitwire: &digitwire
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    DIGITWIRE_TOKEN: ${DIGITWIRE_TOKEN:-}
    DIGITWIRE_ALLOW_ORIGIN: ${DIGITWIRE_ALLOW_ORIGIN:-}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  server:
    <<: *digitwire
    restart: unless-stopped
    stop_grace_period: 30s # more than --drain-seconds
    deploy:
      replicas: ${REPLICAS:-2}
      resources:
        limits:
          memory: 1G

  balancer:
    image: docker.io/library/haproxy:2.8-alpine
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["${PUBLISH:-127.0.0.1:50051}:50051", "${PUBLISH_HTTP:-127.0.0.1:8080}:8080"]
    volumes: ["./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ulimits:
      nofile: 20000
    depends_on:
      server:
        condition: service_healthy
    healthcheck:
      test: [CMD-SHELL, "sleep 3 && nc -z 127.0.0.1 50051"] # servers rise after two checks
      interval: 5s
      timeout: 5s

  loadtest:
    <<: *digitwire
    profiles: [loadtest]
    # The servers take several tokens, and a client takes one: the first.
    entrypoint:
      - sh
      - -c
      - DIGITWIRE_TOKEN=$$(printf '%s\n' "$$DIGITWIRE_TOKEN" | awk 'NF {print $$1; exit}') exec digitwire "$$@"
      - sh
    command:
      - loadtest
      - --server=${LOADTEST_SERVER:-balancer:50051}
      - --clients=${CLIENTS:-200}
      - --duration=${DURATION:-60}
    healthcheck:
      disable: true
    depends_on:
      balancer:
        condition: service_healthy

  prometheus:
    image: docker.io/prom/prometheus:v2.53.0
    profiles: [metrics]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro"]
