# Postgres, RabbitMQ and two nodes on one machine. docs/installing.md has the steps.
name: gatebook

x-node: &node
  image: gatebook
  pull_policy: never
  environment: &environment
    DATABASE_URL: postgres://gatebook_node:${NODE_PASSWORD:?see docs/installing.md}@postgres/gatebook
    AMQP_URL: amqp://gatebook:${RABBITMQ_PASSWORD:?see docs/installing.md}@rabbitmq/%2f
    GATEBOOK_MASTER_KEY: ${GATEBOOK_MASTER_KEY:?see docs/installing.md}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    migrate: {condition: service_completed_successfully}
    rabbitmq: {condition: service_healthy}

services:
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: gatebook
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/installing.md}
      NODE_PASSWORD: ${NODE_PASSWORD:?see docs/installing.md}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./node-role.sql:/docker-entrypoint-initdb.d/node-role.sql:ro
    healthcheck:
      # Over TCP, which the server does not offer while it sets itself up.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=gatebook]
      interval: 5s
      retries: 20
    restart: unless-stopped

  rabbitmq:
    image: rabbitmq:4.2
    # Its data is kept under its host name.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: gatebook
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:?see docs/installing.md}
    ports: ["127.0.0.1:5672:5672"]
    volumes:
      - rabbitmq:/var/lib/rabbitmq
    healthcheck:
      # As root, it could make the Erlang cookie first and lock the server out of it.
      test: [CMD, gosu, rabbitmq, rabbitmq-diagnostics, --quiet, check_port_connectivity]
      interval: 10s
      retries: 20
    restart: unless-stopped

  # As the schema's owner. The nodes have a role that cannot change events.
  migrate:
    <<: *node
    build: {context: .., dockerfile: docker/Dockerfile}
    pull_policy: build
    command: [migrate, --grant, gatebook_node]
    environment:
      <<: *environment
      DATABASE_URL: postgres://gatebook:${POSTGRES_PASSWORD:?see docs/installing.md}@postgres/gatebook
    healthcheck: {disable: true}
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  node1:
    <<: *node
    ports: ["127.0.0.1:8081:8080"]

  node2:
    <<: *node
    ports: ["127.0.0.1:8082:8080"]

volumes:
  postgres:
  rabbitmq:
