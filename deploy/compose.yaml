# The whole stack on one Linux machine. Every service shares the host's network and listens on
# loopback, so containers and Debian packages use the very same settings files.
x-service: &service
  network_mode: host
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  structwatch:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on: [mosquitto]
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 1m
    volumes:
      - ./structwatch:/etc/structwatch:ro
      - state:/var/lib/structwatch
      - kernels:/var/cache/structwatch

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /etc/mosquitto/structwatch.conf]
    # With no persistence_location, the queue is saved in the working folder.
    working_dir: /mosquitto/data
    stop_grace_period: 1m
    volumes:
      - ./mosquitto:/etc/mosquitto:ro
      - queue:/mosquitto/data

  prometheus:
    <<: *service
    image: prom/prometheus:v2.42.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2y
      - --storage.tsdb.retention.size=10GB
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - series:/prometheus

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.25.0
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=127.0.0.1:9093
      - --cluster.listen-address=
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - silences:/alertmanager

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in deploy/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  grafana:
  kernels:
  queue:
  series:
  silences:
  state:
