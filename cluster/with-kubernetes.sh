#!/bin/bash
# Run a command beside a throwaway one-node Kubernetes with the Dask operator, as root on Debian:
#   cluster/with-kubernetes.sh kubectl get nodes
# The node has the image localhost/qrsscale:trial, built from this clone for the `python` on the PATH.
# The command and the pods share a network with no way out, on which the command is at NODE_ADDRESS.
# Nothing outlives the command, except that a folder named by BUILD_CACHE keeps the image's layers.
set -euo pipefail

[[ $# -gt 0 ]] || { echo "usage: $0 COMMAND..." >&2; exit 2; }
parts=$(cd "$(dirname "$0")/throwaway-kubernetes" && pwd)
bash "$parts/require-programs.sh" >&2

home=$(mktemp -d)
cgroups=()

clean_up() {
    trap '' INT TERM HUP
    for cgroup in "${cgroups[@]}"; do
        for _ in $(seq 100); do
            find "$cgroup" -name cgroup.procs -exec cat {} + | xargs -r kill -KILL || true
            find "$cgroup" -depth -type d -delete && break
            sleep 0.2
        done 2>/dev/null
        [[ ! -d $cgroup ]] || echo "$0: could not remove $cgroup" >&2
    done
    rm -rf --one-file-system "$home"
}
trap clean_up EXIT

# One cgroup in each hierarchy. Below our own, so that its limits hold, where that is allowed:
# in version 2, a cgroup with processes cannot share out memory.
while read -r mount type options; do
    own=
    if [[ $type == cgroup ]]; then
        while IFS=: read -r _ controllers path; do
            [[ ,$options, != *,"$controllers",* ]] || own=${path%/}
        done </proc/self/cgroup
    fi
    cgroup=$mount$own/qrsscale-${home##*.}
    mkdir "$cgroup"
    cgroups+=("$cgroup")
    echo "$cgroup $mount" >>"$home/cgroups"
    if [[ ,$options, == *,cpuset,* ]]; then  # it starts without any
        for file in cpuset.cpus cpuset.mems; do cat "$cgroup/../$file" >"$cgroup/$file"; done
    fi
done < <(findmnt --raw --noheadings --types cgroup,cgroup2 --output TARGET,FSTYPE,FS-OPTIONS)

# The mounts and processes of a namespace end with its first process.
confined() {
    LIBMOUNT_UTAB=$home/utab unshare --pid --mount-proc --kill-child bash -ec '
        while read -r cgroup _; do echo $$ >"$cgroup/cgroup.procs"; done <"$0/cgroups"
        exec "$@"' "$home" "$@"
}

echo "Building the image, which takes some minutes." >&2
confined bash "$parts/build-images.sh" "$home" >"$home/build.log" 2>&1 ||
    { tail -n 30 "$home/build.log" >&2; exit 1; }
confined unshare --net --uts --ipc --cgroup bash "$parts/start.sh" "$home" "$@"
