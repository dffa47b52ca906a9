# The whole job inside Kubernetes, with TLS, on a ReadWriteMany claim named ecg-data:
#   ./make-certificates.sh && kubectl create secret generic qrsscale-tls --from-file=tls
#   kubectl apply --filename kubernetes-job.yaml
#   kubectl logs --follow qrsscale-runner
# The operator removes the scheduler and the workers when the job ends.
# For S3 in place of the claim, give the driver and the worker a Secret with the AWS variables:
#   envFrom: [{secretRef: {name: s3-credentials}}]

# With this account, the command can tell why a pod does not start, or has died.
apiVersion: v1
kind: ServiceAccount
metadata: {name: qrsscale}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: qrsscale}
rules:
  - {apiGroups: [""], resources: [pods, events], verbs: [list]}
  - {apiGroups: [apps], resources: [deployments], verbs: [list]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: qrsscale}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: qrsscale}
subjects: [{kind: ServiceAccount, name: qrsscale}]
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: qrsscale
spec:
  job:
    spec:
      restartPolicy: Never
      serviceAccountName: qrsscale
      volumes: &volumes
        - {name: tls, secret: {secretName: qrsscale-tls}}
        - {name: data, persistentVolumeClaim: {claimName: ecg-data}}
      initContainers:
        - name: wait-for-scheduler
          image: &image registry.example.org/qrsscale:0.2.0
          args: [timeout, 10m, bash, -c,
                 "until timeout 2 bash -c ': </dev/tcp/qrsscale-scheduler/8787'; do sleep 2; done"]
      containers:
        - name: driver
          image: *image
          args: [qrsscale, run, /data/ARCHIVE, --out, /data/RUN,
                 --scheduler, "tls://qrsscale-scheduler:8786"]
          env:
            - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /etc/qrsscale/tls/ca.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT, value: /etc/qrsscale/tls/cert.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, value: /etc/qrsscale/tls/key.pem}
          volumeMounts: &mounts
            - {name: tls, mountPath: /etc/qrsscale/tls}
            - {name: data, mountPath: /data}
  cluster:
    spec:
      worker:
        replicas: 16
        spec:
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args: [/opt/qrsscale/start.sh, workers, $(POD_IP), "tls://qrsscale-scheduler:8786",
                     --nworkers, "1", --name, $(DASK_WORKER_NAME),
                     --memory-limit, "0.9"]  # of the pod's; the rest is for the worker's nanny
              env:
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              terminationMessagePolicy: FallbackToLogsOnError
              volumeMounts: *mounts
      scheduler:
        spec:
          volumes: *volumes
          containers:
            - name: scheduler
              image: *image
              args: [/opt/qrsscale/start.sh, scheduler, 0.0.0.0,
                     --dashboard-address, "0.0.0.0:8787"]
              env:  # the HTTP API lets the operator retire idle workers, not busy ones
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: >-
                    ["distributed.http.scheduler.api", "distributed.http.scheduler.info",
                    "distributed.http.health", "distributed.http.statics"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              volumeMounts: *mounts
        service:
          type: ClusterIP  # the HTTP API has no password, so it must stay inside the cluster
          selector: {dask.org/cluster-name: qrsscale, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
