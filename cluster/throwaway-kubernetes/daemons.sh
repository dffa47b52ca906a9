# How the parts of the cluster are started and waited for. Their logs are in $home.

# In a session of its own, a daemon still answers while the command handles Ctrl-C.
daemon() {
    setsid --fork "$@" </dev/null >"$home/$1.log" 2>&1
}

wait_until() {
    local deadline=$((SECONDS + 120))
    until "$@" >"$home/waiting.log" 2>&1; do
        if ((SECONDS > deadline)); then
            tail "$home"/*.log >&2
            echo "Kubernetes did not start. This kept failing: $*" >&2
            exit 1
        fi
        sleep 1
    done
}
