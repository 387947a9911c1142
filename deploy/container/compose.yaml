# The server's side: Mosquitto and the curator, and Dask workers with `--profile dask`.
# docs/fleet.md says how to fill ./curator and ./broker from an export.

x-confined: &confined
  user: "10001:10001"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true
  restart: unless-stopped
  logging:
    driver: json-file
    options: {max-size: 20m}

x-image: &image
  image: hushpoint-curator
  # Nobody publishes this image, so one of that name in a registry would be a stranger's.
  pull_policy: never

services:
  broker:
    <<: *confined
    image: ${BROKER_IMAGE:-eclipse-mosquitto:2.0.22}
    ports: ["8883:8883"]
    volumes:
      - ../mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./broker:/etc/mosquitto/hushpoint:ro
    networks:
      default:
        # The name in the broker's certificate, so that the curator needs no detour through the public address.
        aliases: ["${BROKER_HOST:-broker}"]

  curator:
    <<: [*confined, *image]
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
      args: [BASE]
    depends_on: [broker]
    volumes:
      # The folder, not its files: a mounted file would stay the old one when the bundle is replaced.
      - ./curator:/etc/hushpoint:ro
      - ./backups:/backups
      - store:/var/lib/hushpoint
    networks: [default, dask]

  scheduler:
    <<: [*confined, *image]
    profiles: [dask]
    # Even without its dashboard, Dask serves its logs over HTTP with no login.
    command: [dask, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    healthcheck:
      disable: true
    networks: [dask]

  worker:
    <<: [*confined, *image]
    profiles: [dask]
    # Keys can take gigabytes, so they go to the image's volume and not to /tmp, which is memory.
    command: [dask, worker, "tcp://scheduler:8786", --no-dashboard, --dashboard-address, "127.0.0.1:0",
              --local-directory, /var/lib/hushpoint]
    healthcheck:
      disable: true
    depends_on: [scheduler]
    networks: [dask]

networks:
  # Dask runs any code that it is sent, so nothing outside may reach it.
  dask:
    internal: true

volumes:
  store:
    name: hushpoint-store
