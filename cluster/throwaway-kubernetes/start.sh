# The first process of the private namespaces:  start.sh HOME COMMAND...
set -euo pipefail

[[ $$ == 1 ]] || { echo "Only with-kubernetes.sh may run this." >&2; exit 2; }
home=$1
shift
parts=$(dirname "$0")
source "$parts/daemons.sh"
export NODE_ADDRESS=10.200.0.1 KUBECONFIG=$home/kubeconfig KUBECACHEDIR=$home/kubectl
unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY
services=10.201.0.0/24

while read -r cgroup mount; do
    mount --bind "$cgroup" "$mount"
done <"$home/cgroups"
if [[ -f /sys/fs/cgroup/cgroup.controllers ]]; then  # version 2 allows processes in leaves only
    mkdir /sys/fs/cgroup/daemons
    echo $$ >/sys/fs/cgroup/daemons/cgroup.procs
fi

hostname node
ip link set lo up
ip link add name pods type bridge
ip address add $NODE_ADDRESS/24 dev pods
ip link set pods up
ip route add $services dev pods
echo "nameserver $NODE_ADDRESS" >"$home/resolv.conf"
printf '127.0.0.1 localhost\n%s node\n' $NODE_ADDRESS >"$home/hosts"
for file in resolv.conf hosts; do mount --bind "$home/$file" /etc/$file; done

token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" >"$home/tokens.csv"
openssl genrsa -out "$home/accounts.key" 2048 2>/dev/null
authority=$home/api/apiserver.crt
cat >"$KUBECONFIG" <<CONF
apiVersion: v1
kind: Config
clusters: [{name: trial, cluster: {server: "https://$NODE_ADDRESS:6443", certificate-authority: $authority}}]
users: [{name: admin, user: {token: "$token"}}]
contexts: [{name: trial, context: {cluster: trial, user: admin, namespace: default}}]
current-context: trial
CONF

daemon etcd --data-dir="$home/etcd"
daemon kube-apiserver --etcd-servers=http://127.0.0.1:2379 --cert-dir="$home/api" \
    --advertise-address=$NODE_ADDRESS --service-cluster-ip-range=$services \
    --token-auth-file="$home/tokens.csv" --authorization-mode=RBAC \
    --service-account-issuer=https://kubernetes.default.svc \
    --service-account-key-file="$home/accounts.key" \
    --service-account-signing-key-file="$home/accounts.key"
wait_until kubectl get --raw /readyz
alone=(--kubeconfig="$KUBECONFIG" --leader-elect=false --secure-port=0)
daemon kube-controller-manager "${alone[@]}" --root-ca-file="$authority" \
    --service-account-private-key-file="$home/accounts.key" --flex-volume-plugin-dir="$home/volumes"
daemon kube-scheduler "${alone[@]}"
unshare --mount bash "$parts/start-node.sh" "$home"

# In place of CoreDNS, whose image cannot be pulled.
mkdir "$home/names"
daemon dnsmasq --keep-in-foreground --conf-file=/dev/null --pid-file= --user=root --log-facility=- \
    --no-resolv --no-hosts --local=/#/ --hostsdir="$home/names"
name='{.metadata.name}.{.metadata.namespace}'
daemon bash -c 'kubectl get services --all-namespaces --watch --output=jsonpath="$1" |
    while read -r address name; do echo "$address $name $name.svc.cluster.local" >"$0/$name"; done' \
    "$home/names" "{.spec.clusterIP} $name{'\n'}"

operator=$(python -c "import dask_kubernetes; print(*dask_kubernetes.__path__)")/operator
kubectl create --filename="$operator/deployment/helm/dask-kubernetes-operator/crds" \
    &>"$home/definitions.log" || { cat "$home/definitions.log" >&2; exit 1; }
wait_until kubectl wait --for=condition=Established --all customresourcedefinitions
daemon python -m kopf run --standalone --all-namespaces -m dask_kubernetes.operator.controller
wait_until kubectl get serviceaccount default
wait_until kubectl wait --for=condition=Ready node/node

"$@"
exit  # keeps this shell as the first process, which reaps the orphans
