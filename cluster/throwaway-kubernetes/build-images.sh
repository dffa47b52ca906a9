# Build cluster/Dockerfile, and the image that holds a pod's namespaces:  build-images.sh HOME
# No image is pulled. The base is this host's release of Debian, with its Python.
set -euo pipefail

home=$1
clone=$(dirname "$0")/../..
export TMPDIR=$home BUILDAH_ISOLATION=chroot CONTAINERS_CONF=$home/containers.conf
buildah() {
    command buildah --root "${BUILD_CACHE:-$home}/layers" --runroot "$home/buildah" \
        --storage-driver overlay "$@"
}
# Or it would leave a cache and a lock on the machine.
mount -t tmpfs tmpfs /var/lib
printf '[network]\nnetwork_config_dir = "%s"\n' "$home/networks" >"$CONTAINERS_CONF"

if ! buildah inspect --type image localhost/base &>/dev/null; then
    base=$(buildah from scratch)
    root=$(buildah mount "$base")
    debootstrap --variant=minbase --include=python3-venv,ca-certificates \
        "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$home/debian"
    rm -r "$home"/debian/var/cache/apt/archives/*.deb "$home"/debian/dev/*
    cp -a "$home/debian/." "$root"
    chroot "$root" python3 -m venv /opt/python
    buildah config --env PATH=/opt/python/bin:/usr/sbin:/usr/bin "$base"
    buildah commit "$base" localhost/base
    buildah config --entrypoint '["sleep", "infinity"]' --stop-signal SIGKILL "$base"
    buildah commit --rm "$base" localhost/pause:trial
fi

# pip trusts what this host trusts, and only while it builds.
trusted=/etc/ssl/certs/ca-certificates.crt
printf '[global]\ncert = %s\n%s\n' $trusted "${PIP_INDEX_URL:+index-url = $PIP_INDEX_URL}" >"$home/pip.conf"
pins=$(python -c '
from importlib.metadata import distributions
print(*sorted({f"{d.name}=={d.version}" for d in distributions() if d.name != "qrsscale"}), sep="\n")')
buildah build --pull-never --layers --build-arg BASE=localhost/base --build-arg PINS="$pins" \
    --volume $trusted:$trusted:ro --volume "$home/pip.conf:/etc/pip.conf:ro" \
    --ignorefile "$clone/cluster/Dockerfile.dockerignore" --file "$clone/cluster/Dockerfile" \
    --tag localhost/qrsscale:trial "$clone"

for image in pause qrsscale; do
    buildah push localhost/$image:trial "docker-archive:$home/$image.tar:localhost/$image:trial"
done
