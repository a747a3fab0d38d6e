# It gives each shard a name, such as structwatch-0.structwatch, for its status page and API.
apiVersion: v1
kind: Service
metadata:
  name: structwatch
  labels:
    app.kubernetes.io/name: structwatch
spec:
  clusterIP: None
  # A shard that has lost its broker is not ready, and that is when its page is wanted.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: structwatch
  ports:
    - name: http
      port: 9861
      targetPort: http
