#!/bin/bash
# Run a command beside a throwaway S3 server, MinIO, which starts without buckets:
#   cluster/with-s3.sh python script.py
# The command gets the server's address and keys in the usual AWS variables, and none of your own.
# The server listens on a free port of loopback, or on S3_ADDRESS, which is HOST or HOST:PORT.
set -euo pipefail

[[ $# -gt 0 ]] || { echo "usage: $0 COMMAND..." >&2; exit 2; }
if ! minio=$(command -v minio); then
    echo "$0: minio is not on the path. One way to get it:" >&2
    echo '  micromamba create -p ~/minio -c conda-forge minio-server; PATH=$PATH:~/minio/bin' >&2
    exit 2
fi

address=${S3_ADDRESS:-127.0.0.1}
if [[ $address != *:* ]]; then
    address+=:$(python3 -Sc '
import socket, sys
print(socket.create_server((sys.argv[1], 0)).getsockname()[1])' "$address")
fi

random() { od -An -N"$1" -tx1 /dev/urandom | tr -d ' \n'; }
unset "${!AWS_@}" "${!FSSPEC_S3@}" "${!MINIO_@}"
AWS_ACCESS_KEY_ID=$(random 10)
AWS_SECRET_ACCESS_KEY=$(random 16)
export AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
export AWS_ENDPOINT_URL=http://$address AWS_DEFAULT_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true
export AWS_CONFIG_FILE=/dev/null AWS_SHARED_CREDENTIALS_FILE=/dev/null
export no_proxy=${address%:*}${no_proxy:+,$no_proxy}

home=$(mktemp -d)
server=
clean_up() {
    trap '' INT TERM HUP
    [[ -z $server ]] || { kill -KILL "$server" && wait "$server"; } 2>/dev/null || true
    rm -rf "$home"
}
trap clean_up EXIT

set -m  # In a process group of its own, the server still answers while the command handles Ctrl-C.
HOME=$home MINIO_ROOT_USER=$AWS_ACCESS_KEY_ID MINIO_ROOT_PASSWORD=$AWS_SECRET_ACCESS_KEY \
    MINIO_UPDATE=off MINIO_BROWSER=off MINIO_PROMETHEUS_AUTH_TYPE=public \
    "$minio" server --address "$address" --certs-dir "$home/certs" "$home/data" \
    </dev/null >"$home/minio.log" 2>&1 &
server=$!
set +m

for _ in $(seq 600); do
    if grep -qs '^API: ' "$home/minio.log"; then
        "$@"
        exit
    fi
    kill -0 "$server" 2>/dev/null || break
    sleep 0.1
done
echo "$0: MinIO did not start on $address." >&2
tail "$home/minio.log" >&2
exit 1
