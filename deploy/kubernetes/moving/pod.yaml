# An idle pod on a stopped shard's volume, in which to run `structwatch state`.
# Put the shard's number in place of INDEX, as docs/fleet.md shows.
apiVersion: v1
kind: Pod
metadata:
  name: mover-INDEX
spec:
  automountServiceAccountToken: false
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    runAsUser: 9861
    runAsGroup: 9861
    fsGroup: 9861
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile:
      type: RuntimeDefault
  containers:
    - name: mover
      image: structwatch:0.1.0
      command: [sleep, infinity]
      workingDir: /var/lib/structwatch
      securityContext:
        allowPrivilegeEscalation: false
        capabilities:
          drop: [ALL]
      volumeMounts:
        - {name: state, mountPath: /var/lib/structwatch}
        - {name: configuration, mountPath: /etc/structwatch, readOnly: true}
  volumes:
    - name: state
      persistentVolumeClaim:
        claimName: state-structwatch-INDEX
    - name: configuration
      configMap:
        name: structwatch
