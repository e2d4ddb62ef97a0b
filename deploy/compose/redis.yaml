# The same Set on Redis: docker compose -f compose.yaml -f redis.yaml up -d
# One server is a single point of failure. docs/store.md has Sentinel and Cluster.

x-on-redis: &on-redis
  depends_on:
    redis: { condition: service_healthy }

services:
  init:
    command: >-
      init --dir /etc/amfset --hosts amf-1,amf-2,amf-3 --front front --nrf http://nrf:7777 --store redis://redis:6379

  redis:
    image: ${AMFSET_REDIS_IMAGE:-redis:7}
    command: redis-server --dir /data --appendonly yes --appendfsync always --protected-mode no
    restart: unless-stopped
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  amf-1: *on-redis
  amf-2: *on-redis
  amf-3: *on-redis

volumes:
  # init keeps the files that it finds, so these have a volume of their own.
  config:
    name: ${COMPOSE_PROJECT_NAME:-amfset}_config-redis
  redis:
