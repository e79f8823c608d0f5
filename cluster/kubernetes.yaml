# For the Dask operator. Set the image, put the bucket's keys in the secret, and apply:
#   kubectl create secret generic eegstore-s3 --from-env-file=s3.env
#   kubectl apply -f cluster/kubernetes.yaml
#   kubectl port-forward service/eegstore-scheduler 8786:8786
#   eegstore run study.toml --scheduler tcp://127.0.0.1:8786
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: eegstore
spec:
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: eegstore
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          envFrom:
            - secretRef:
                name: eegstore-s3
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: eegstore
          args: [dask, scheduler, --no-dashboard]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            initialDelaySeconds: 5
    service:
      # Whoever reaches the scheduler can run code on the workers, so it is not exposed.
      type: ClusterIP
      selector:
        dask.org/cluster-name: eegstore
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
