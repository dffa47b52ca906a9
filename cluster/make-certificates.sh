#!/bin/bash
# Make the TLS files of one cluster, valid for a year:  make-certificates.sh [FOLDER]
# Copy the folder to every host. Whoever can read it can run code on the cluster.
set -euo pipefail
umask 077

folder=${1:-$(dirname "$0")/tls}
mkdir "$folder"
cd "$folder"
trap 'rm -f ca-key.pem openssl.cnf' EXIT  # so nobody can sign another certificate

# Only options that old OpenSSL and the LibreSSL of macOS have too, and no system's defaults.
cat >openssl.cnf <<CONF
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical, CA:FALSE
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
CONF
for key in ca-key.pem key.pem; do
    openssl ecparam -genkey -name prime256v1 -param_enc named_curve -noout -out $key
done
request=(openssl req -new -sha256 -config openssl.cnf)
"${request[@]}" -key ca-key.pem -subj "/CN=qrsscale authority" \
    -x509 -days 365 -extensions authority -out ca.pem
"${request[@]}" -key key.pem -subj /CN=qrsscale |
    openssl x509 -req -sha256 -CA ca.pem -CAkey ca-key.pem -set_serial 1 \
        -days 365 -extfile openssl.cnf -extensions member -out cert.pem
