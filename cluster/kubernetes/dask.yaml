# A scheduler and its workers. Set `image` to where you pushed the Dockerfile's, and then:
#
#   kubectl create secret generic soundtex-storage --from-env-file=storage.env   # AWS_... variables
#   kubectl apply -f dask.yaml
#   kubectl port-forward service/soundtex-scheduler 8786
#   soundtex analyze s3://bucket/sounds s3://bucket/sounds.zarr --cluster scheduler
#
# A Dask port runs any code sent to it. The policy below lets only these pods in, if your network
# plugin enforces policies; port-forward is not subject to it. Never give it an ingress.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: soundtex-scheduler
spec:
  replicas: 1
  selector:
    matchLabels: {app: soundtex, role: scheduler}
  template:
    metadata:
      labels: {app: soundtex, role: scheduler}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: soundtex
          command: [dask, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          ports: [{containerPort: 8786}]
          resources:
            requests: {cpu: "1", memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: soundtex-scheduler
spec:
  selector: {app: soundtex, role: scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: soundtex-workers
spec:
  replicas: 16
  selector:
    matchLabels: {app: soundtex, role: worker}
  template:
    metadata:
      labels: {app: soundtex, role: worker}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: worker
          image: soundtex
          command: [dask, worker, "tcp://soundtex-scheduler:8786", --nthreads, "1", --no-dashboard]
          envFrom:
            - secretRef: {name: soundtex-storage, optional: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: soundtex
spec:
  podSelector:
    matchLabels: {app: soundtex}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: soundtex}
