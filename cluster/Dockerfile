# One image for the scheduler, the workers and the command. From the top of the repository:
#   docker build --file cluster/Dockerfile --tag qrsscale .
# BASE may be any image with bash, pip and the caller's minor version of Python.
ARG BASE=python:3.11-slim
FROM $BASE

# To match a host that drives the cluster: --build-arg PINS="$(pip freeze --exclude qrsscale)"
ARG PINS=""
# The dependencies have a layer of their own, which outlasts changes to the code.
COPY pyproject.toml /src/
RUN cd /src && mkdir qrsscale && touch README.md qrsscale/__init__.py && echo "$PINS" >pins.txt \
    && pip install --no-cache-dir --constraint pins.txt ".[s3]" bokeh
COPY qrsscale /src/qrsscale
# With its kernels compiled for each common level of processor, or every pod would compile them.
RUN pip install --no-cache-dir --no-deps --force-reinstall /src && rm -r /src \
    && python -m qrsscale.precompile
COPY cluster/start.sh cluster/worker.env /opt/qrsscale/

# Any user may run it. Kernels that a default job does not call are compiled into /tmp.
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba TLS=/etc/qrsscale/tls
USER 1000
WORKDIR /tmp
CMD ["qrsscale", "--help"]
