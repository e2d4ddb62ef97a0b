# For the gNBs.
apiVersion: v1
kind: Service
metadata:
  name: n2
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/component: front
  ports:
    - { name: n2, port: 38412, protocol: SCTP }
---
# For the AMFs.
apiVersion: v1
kind: Service
metadata:
  name: front
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/component: front
  ports:
    - { name: cluster, port: 7000 }
    - { name: admin, port: 9090 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: front
spec:
  replicas: 1
  # Two fronts cannot share a name.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/component: front
  template:
    metadata:
      labels:
        app.kubernetes.io/component: front
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: front
          image: amfset
          args: [front]
          env:
            - name: AMFSET_CONFIG
              value: /etc/amfset/front.toml
            - name: AMFSET__ADDRESS
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
            - name: AMFSET__N2__SCTP
              value: kernel
            - name: AMFSET__LOG__FORMAT
              value: json
          ports:
            - { name: cluster, containerPort: 7000 }
            - { name: admin, containerPort: 9090 }
            - { name: n2, containerPort: 38412, protocol: SCTP }
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
          # Slow to fail: a front that leaves its Service loses its associations, and an election must not cause that.
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            failureThreshold: 30
          resources:
            requests: { cpu: "1", memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/amfset, readOnly: true }
      volumes:
        - name: config
          secret:
            secretName: amfset
            # 0440
            defaultMode: 288
            items:
              - { key: front.toml, path: front.toml }
              - { key: front.crt, path: front.crt }
              - { key: front.key, path: front.key }
              - { key: ca.crt, path: ca.crt }
              - { key: admin.token, path: admin.token }
              - { key: viewer.token, path: viewer.token }
