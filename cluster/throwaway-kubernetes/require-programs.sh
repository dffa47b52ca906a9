# Install the missing programs that Debian has, and name the others.
set -euo pipefail

[[ $EUID == 0 ]] || { echo "A throwaway Kubernetes needs root."; exit 2; }

missing=()
for program in etcd kube-{apiserver,controller-manager,scheduler,proxy} kubelet kubectl; do
    hash "$program" 2>/dev/null || missing+=("$program")
done
if [[ ${#missing[@]} -gt 0 ]]; then
    echo "Not on the PATH: ${missing[*]}. One way to get them:"
    echo "  micromamba create -p ~/kubernetes -c conda-forge etcd kubernetes-{server,node,client}"
    echo '  PATH=$PATH:~/kubernetes/bin'
    exit 2
fi

if ! python -c "import qrsscale, dask_kubernetes" 2>/dev/null; then
    echo 'The `python` on the PATH needs qrsscale and the operator: pip install ".[kubernetes]"'
    exit 2
fi

if ! hash containerd ctr runc dnsmasq buildah debootstrap ip iptables openssl 2>/dev/null ||
    [[ ! -x /usr/lib/cni/bridge ]]; then
    apt-get update -qq
    apt-get install -y -qq --no-install-recommends containerd runc containernetworking-plugins \
        dnsmasq-base buildah debootstrap iproute2 iptables openssl
fi
