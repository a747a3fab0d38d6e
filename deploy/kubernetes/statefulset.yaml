# The pod-index label needs Kubernetes 1.28. Read docs/fleet.md before changing the number of shards.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: structwatch
  labels:
    app.kubernetes.io/name: structwatch
spec:
  # Equal to SHARDS below.
  replicas: 3
  serviceName: structwatch
  # No shard waits for another.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: structwatch
  template:
    metadata:
      labels:
        app.kubernetes.io/name: structwatch
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 9861
        runAsGroup: 9861
        fsGroup: 9861
        # Otherwise every start would open the operator's token to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: structwatch
      initContainers:
        # It compiles for this node's processor, unless the volume has that already.
        - name: warm
          image: &image structwatch:0.1.0
          args: [warm, /etc/structwatch/structwatch.toml, "--shard=$(SHARD)/$(SHARDS)"]
          env: &env
            - name: SHARDS
              value: "3"
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            # OpenBLAS would start a thread for each of the node's cores.
            - name: OPENBLAS_NUM_THREADS
              value: "1"
          resources: &resources
            requests:
              cpu: "2"
              memory: 1Gi
            limits:
              memory: 2Gi
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts: &mounts
            - {name: state, mountPath: /var/lib/structwatch}
            - {name: kernels, mountPath: /var/cache/structwatch}
            - {name: configuration, mountPath: /etc/structwatch, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/structwatch, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      containers:
        - name: structwatch
          image: *image
          args: [run, /etc/structwatch/structwatch.toml, "--shard=$(SHARD)/$(SHARDS)"]
          env: *env
          resources: *resources
          securityContext: *confined
          volumeMounts: *mounts
          ports:
            - name: http
              containerPort: 9861
          # Only readiness depends on the broker, so its outage restarts nothing.
          startupProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
      volumes:
        - name: configuration
          configMap:
            name: structwatch
        - name: secrets
          secret:
            secretName: structwatch
        - name: scratch
          emptyDir: {}
  # The claims outlive their pods. SQLite needs a block device, not a network file system.
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 100Gi
    - metadata:
        name: kernels
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
