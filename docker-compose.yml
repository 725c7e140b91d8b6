# The distributed service on one machine. More workers: docker compose up --scale worker=3
# With Flower at http://127.0.0.1:5555: docker compose --profile flower up
# It asks for no key, so it is published on this machine's loopback address only.
name: estimand

x-estimand: &estimand
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  environment:
    ESTIMAND_AUTH: "off"
    ESTIMAND_DATABASE_URL: postgresql://estimand@postgres/estimand
    # Outside the URL, the password may hold any character.
    PGPASSWORD: ${POSTGRES_PASSWORD:-estimand}
    ESTIMAND_BROKER_URL: redis://redis:6379/0
  volumes:
    - data:/data
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy

services:
  api:
    <<: *estimand
    ports:
      - "127.0.0.1:${ESTIMAND_PORT:-8000}:8000"

  worker:
    <<: *estimand
    command: ["worker"]
    healthcheck:
      disable: true

  flower:
    <<: *estimand
    profiles: ["flower"]
    build:
      context: .
      args:
        EXTRA_PACKAGES: flower==2.2.0
    entrypoint: ["celery", "-A", "worker.celery_app"]
    command: ["flower", "--address=0.0.0.0", "--port=5555"]
    ports:
      - "127.0.0.1:${FLOWER_PORT:-5555}:5555"
    volumes: []
    healthcheck:
      disable: true

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: estimand
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-estimand}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "estimand"]
      interval: 2s
      retries: 30

  # Lost messages are published again from the database, so Redis keeps nothing on disk.
  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--save", ""]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
      retries: 30

volumes:
  data:
  database:
