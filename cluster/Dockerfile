# One image for the scheduler, the workers and the command. From the top of the repository:
#   docker build --file cluster/Dockerfile --tag qrsscale .
FROM python:3.11-slim

COPY pyproject.toml README.md /src/
COPY qrsscale /src/qrsscale
# To match a host that drives the cluster: --build-arg PINS="$(pip freeze --exclude qrsscale)"
ARG PINS=""
RUN echo "$PINS" >/src/pins.txt \
    && pip install --no-cache-dir --constraint /src/pins.txt "/src[s3]" bokeh \
    && rm -r /src
COPY cluster/start.sh cluster/worker.env /opt/qrsscale/

# Any user may run it, and kernels are compiled for the processor that they run on.
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba TLS=/etc/qrsscale/tls
USER 1000
WORKDIR /tmp
CMD ["qrsscale", "--help"]
