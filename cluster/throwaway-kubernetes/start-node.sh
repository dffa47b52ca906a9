# Start the node's daemons, in a mount namespace of their own:  start-node.sh HOME
set -euo pipefail

home=$1
source "$(dirname "$0")/daemons.sh"
CLAIMED_CORES=32

# They write to these whatever their settings say.
for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs $folder; done

# The kubelet would change these settings for the whole machine, unless it finds them as it likes.
for folder in /proc/sys/{kernel,vm,fs} /sys/module; do mount --bind -o ro $folder $folder; done
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp -p /run)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
done

# The node claims more cores than it has, so that several pods fit.
for folder in /sys/devices/system/{cpu,node}; do mount -t tmpfs tmpfs $folder; done
seq -f /sys/devices/system/cpu/cpu%g 0 $((CLAIMED_CORES - 1)) | xargs mkdir
echo 0-$((CLAIMED_CORES - 1)) >/sys/devices/system/cpu/online
mount --make-rshared /

mkdir "$home/cni"
cat >"$home/cni/pods.conflist" <<CONF
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "pods", "isDefaultGateway": true,
  "ipam": {"type": "host-local", "subnet": "${NODE_ADDRESS%.*}.0/24"}}]}
CONF
cat >"$home/containerd.toml" <<CONF
version = 2
root = "$home/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:trial"
restrict_oom_score_adj = true
disable_apparmor = true
cni = {bin_dir = "/usr/lib/cni", conf_dir = "$home/cni"}
CONF
cat >"$home/kubelet.yaml" <<CONF
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
clusterDNS: [$NODE_ADDRESS]
clusterDomain: cluster.local
volumePluginDir: $home/volumes
protectKernelDefaults: true
oomScoreAdj: 0
failSwapOn: false
failCgroupV1: false
evictionHard: {memory.available: 100Mi}
imageGCHighThresholdPercent: 100
CONF

daemon containerd --config="$home/containerd.toml"
wait_until ctr version
for image in pause qrsscale; do
    ctr --namespace=k8s.io images import "$home/$image.tar" >/dev/null
    rm "$home/$image.tar"
done
daemon kubelet --config="$home/kubelet.yaml" --kubeconfig="$KUBECONFIG" --node-ip="$NODE_ADDRESS" \
    --root-dir="$home/kubelet"
# The size of the table of connections is the whole machine's too.
daemon kube-proxy --kubeconfig="$KUBECONFIG" --conntrack-max-per-core=0 --oom-score-adj=0
