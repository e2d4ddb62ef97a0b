apiVersion: v1
kind: Service
metadata:
  name: amf
spec:
  clusterIP: None
  # A node is ready only once it has found the others.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/component: amf
  ports:
    - { name: cluster, port: 7000 }
    - { name: sbi, port: 7777 }
    - { name: admin, port: 9090 }
    - { name: n2, port: 38412, protocol: SCTP }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: amf
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/component: amf
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: amf
spec:
  serviceName: amf
  replicas: 3
  ordinals:
    start: 1
  # The members found their Raft group together. An update still takes one at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/component: amf
  template:
    metadata:
      labels:
        app.kubernetes.io/component: amf
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Bounds the drain, which moves 2,000 UEs a second.
      terminationGracePeriodSeconds: 300
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/component: amf
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: amf
      containers:
        - name: amf
          image: amfset
          args: [node]
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: AMFSET_CONFIG
              value: /etc/amfset/$(POD_NAME).toml
            - name: AMFSET__ADDRESS
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
            - name: AMFSET__LOG__FORMAT
              value: json
          ports:
            - { name: cluster, containerPort: 7000 }
            - { name: sbi, containerPort: 7777 }
            - { name: admin, containerPort: 9090 }
            - { name: n2, containerPort: 38412, protocol: SCTP }
          # The admin port opens when the snapshot and the log are read.
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          lifecycle:
            preStop:
              exec:
                command: [sh, -c, 'amfset drain "$POD_NAME"']
          # No CPU limit: a throttled node looks silent to the others.
          resources:
            requests: { cpu: "1", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/amfset, readOnly: true }
            - { name: data, mountPath: /var/lib/amfset }
      volumes:
        - name: config
          # 0440
          secret: { secretName: amfset, defaultMode: 288 }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
