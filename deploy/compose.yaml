# A trial on one machine, with a simulated line. InfluxDB wants a password of 8 to 72 characters:
#   PASSWORD=... docker compose -f deploy/compose.yaml up --build
# Grafana is at http://127.0.0.1:3000 and the live page at http://127.0.0.1:9464; log in as admin.
name: pipedrift

x-pipedrift: &pipedrift
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  environment:
    PIPEDRIFT_HTTP__TOKEN: ${PASSWORD:?choose a PASSWORD}
    PIPEDRIFT_INFLUXDB__TOKEN: ${PASSWORD:?choose a PASSWORD}
  volumes:
    - ./compose:/etc/pipedrift:ro
  depends_on:
    kafka: { condition: service_healthy }

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 15s
      retries: 8

  # With a password that its setup refuses, InfluxDB would restart for ever. This ends `up` instead.
  password-check:
    image: influxdb:2.7.12
    environment:
      PASSWORD: ${PASSWORD:?choose a PASSWORD}
    entrypoint:
      - sh
      - -c
      - >-
        printenv PASSWORD | LC_ALL=C grep -Eqx '[[:graph:]]{8,72}' ||
        { echo 'PASSWORD must be 8 to 72 ASCII characters, without spaces' >&2; exit 1; }

  influxdb:
    image: influxdb:2.7.12
    restart: unless-stopped
    depends_on:
      password-check: { condition: service_completed_successfully }
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: pipedrift
      DOCKER_INFLUXDB_INIT_BUCKET: pipedrift
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${PASSWORD:?choose a PASSWORD}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${PASSWORD:?choose a PASSWORD}
    volumes:
      - influxdb:/var/lib/influxdb2

  grafana:
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${PASSWORD:?choose a PASSWORD}
      INFLUXDB_TOKEN: ${PASSWORD:?choose a PASSWORD}
    volumes:
      - ./grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000

  pipedrift:
    <<: *pipedrift
    stop_grace_period: 60s
    ports:
      - 127.0.0.1:9464:9464

  feed:
    <<: *pipedrift
    init: true
    entrypoint: [python, /etc/pipedrift/feed.py, /etc/pipedrift/pipedrift.toml]

volumes:
  kafka:
  influxdb:
