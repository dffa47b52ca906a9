#!/bin/bash
# Start one part of a cluster with TLS. HOST is the name or address on which this host listens.
#   start.sh scheduler HOST [OPTION...]
#   start.sh workers HOST tls://SCHEDULER:8786 [OPTION...]     one for each core
# The options are those of `dask scheduler` and `dask worker`. TLS names the certificates' folder.
set -euo pipefail

here=$(dirname "$0")
tls=${TLS:-$here/tls}
common=(--protocol tls --tls-ca-file "$tls/ca.pem" --tls-cert "$tls/cert.pem" --tls-key "$tls/key.pem")
set -a
source "$here/worker.env"

# Dask's web pages have no password, so they stay on loopback.
case ${1:-}:${2:+host} in
scheduler:host)
    exec dask scheduler "${common[@]}" --host "$2" --dashboard-address 127.0.0.1:8787 "${@:3}"
    ;;
workers:host)
    # Dask reads -1 as all the cores that it may use.
    exec dask worker "${common[@]}" --host "$2" --nworkers=-1 --nthreads 1 \
        --no-dashboard --dashboard-address 127.0.0.1:0 "${@:3}"
    ;;
esac
sed -n '2,5s/^# //p' "$0" >&2
exit 2
