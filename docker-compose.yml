# docker compose up --build                       servers behind HAProxy on 127.0.0.1:50051 and :8080
# docker compose --profile loadtest up --build    and a load test against them
# docker compose --profile metrics up --build     and Prometheus and Grafana on :9090 and :3000
name: digitwire

x-digitwire: &digitwire
  image: digitwire:0.2.0
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  server:
    <<: *digitwire
    build:
      context: .
      dockerfile: deploy/Dockerfile
    pull_policy: build
    # The last flag wins, so callers may be anonymous only while the balancer stays on loopback.
    command: >-
      serve --allow-anonymous
      ${PUBLISH:+--no-allow-anonymous} ${PUBLISH_HTTP:+--no-allow-anonymous}
    # Each comes from the shell or from .env. The addresses are fixed, since the balancer uses them.
    environment:
      - DIGITWIRE_ALLOW_ORIGIN
      - DIGITWIRE_DRAIN_SECONDS
      - DIGITWIRE_IDLE_SECONDS
      - DIGITWIRE_LOG_LEVEL
      - DIGITWIRE_MAX_GAP_SECONDS
      - DIGITWIRE_MAX_MESSAGE_BYTES
      - DIGITWIRE_MAX_SESSIONS
      - DIGITWIRE_MAX_SESSIONS_PER_TOKEN
      - DIGITWIRE_MAX_UTTERANCE_SECONDS
      - DIGITWIRE_MODEL
      - DIGITWIRE_OVERLOAD_CONTROL
      - DIGITWIRE_TLS_CERT
      - DIGITWIRE_TLS_CLIENT_CA
      - DIGITWIRE_TLS_KEY
      - DIGITWIRE_TOKEN
      - DIGITWIRE_TOKEN_FILE
      - DIGITWIRE_WORKERS
    volumes: ["${SERVER_FILES:-./deploy}:/etc/digitwire:ro"] # for a token file or a model
    restart: unless-stopped
    stop_grace_period: 30s # more than --drain-seconds
    deploy:
      replicas: ${REPLICAS:-2}
      resources:
        limits:
          memory: ${MEMORY:-1G}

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
    pull_policy: never # The service `server` builds the image.
    environment:
      DIGITWIRE_TOKEN: ${DIGITWIRE_TOKEN:-}
      DIGITWIRE_PLAINTEXT: ${DIGITWIRE_PLAINTEXT:-1}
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
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro

  grafana:
    image: docker.io/grafana/grafana:11.1.0
    profiles: [metrics]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      # Anyone on this machine may look, and nobody can log in.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/digitwire.json
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/digitwire.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/digitwire.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/digitwire.json:ro
