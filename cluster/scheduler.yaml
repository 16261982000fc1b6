# A scheduler that is running already, and is left so. `--cluster ADDRESS` alone does the same.
# This address suits `kubectl port-forward`: see kubernetes/dask.yaml.
scheduler-address: tcp://127.0.0.1:8786

# For a tls:// address:
# distributed:
#   comm:
#     tls:
#       ca-file: ca.pem
#       client: {cert: client.pem, key: client.key}
