# A scheduler and workers in containers, with TLS. In this folder:
#   ./make-certificates.sh
#   export DATA=/folder/with/archives OWNER=$(id -u):$(id -g)
#   docker compose run --rm --build driver /data/ARCHIVE --out /data/RUN
#   docker compose down
x-common: &common
  build: {context: .., dockerfile: cluster/Dockerfile}
  user: ${OWNER:?set OWNER to the user and group that own the data and the keys}
  volumes:
    - ./tls:/etc/qrsscale/tls:ro
    - ${DATA:?set DATA to the folder that appears as /data}:/data

services:
  scheduler:
    <<: *common
    command: [/opt/qrsscale/start.sh, scheduler, scheduler, --dashboard-address, "0.0.0.0:8787"]
    ports: ["127.0.0.1:8787:8787"]  # the dashboard
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/8787"]
      interval: 2s
      retries: 30

  workers:  # one for each core
    <<: *common
    command: [bash, -c, "exec /opt/qrsscale/start.sh workers $$HOSTNAME tls://scheduler:8786"]
    depends_on:
      scheduler: {condition: service_healthy}

  driver:
    <<: *common
    profiles: [driver]
    entrypoint: [qrsscale, run, --scheduler, "tls://scheduler:8786"]
    environment:
      DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /etc/qrsscale/tls/ca.pem
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /etc/qrsscale/tls/cert.pem
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /etc/qrsscale/tls/key.pem
    depends_on: [workers]
