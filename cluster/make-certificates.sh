#!/bin/bash
# Make the TLS files of one cluster, valid for a year:  make-certificates.sh [FOLDER]
# Copy the folder to every host. Whoever can read it can run code on the cluster.
set -euo pipefail
umask 077

folder=${1:-$(dirname "$0")/tls}
mkdir "$folder"
cd "$folder"
trap 'rm -f ca-key.pem' EXIT  # so nobody can sign another certificate

new=(openssl req -x509 -days 365 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1)
"${new[@]}" -subj "/CN=qrsscale authority" -keyout ca-key.pem -out ca.pem \
    -addext keyUsage=critical,keyCertSign
"${new[@]}" -subj /CN=qrsscale -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca-key.pem \
    -addext basicConstraints=critical,CA:FALSE
