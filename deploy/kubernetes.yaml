# Build the image from deploy/Dockerfile, push it where your cluster pulls from, and then:
#   kubectl create secret generic pipedrift --from-file=influxdb-token --from-file=http-token
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: pipedrift
data:
  pipedrift.toml: |
    [[section]]
    id = "trunk-main"
    length = "42 km"
    diameter = "800 mm"
    fluid = "water"

    [section.sensors]
    inlet_pressure = { tag = "PT-101", unit = "bar" }
    outlet_pressure = { tag = "PT-201", unit = "bar" }
    inlet_flow = { tag = "FT-101", unit = "m3/h" }
    temperature = { tag = "TT-101", unit = "degC" }

    [kafka]
    bootstrap_servers = "kafka:9092"

    [influxdb]
    url = "http://influxdb:8086"
    org = "pipedrift"
    token_file = "secrets/influxdb-token"

    [http]
    host = "0.0.0.0"
    token_file = "secrets/http-token"

    [log]
    format = "json"
---
apiVersion: v1
kind: Service
metadata:
  name: pipedrift
spec:
  clusterIP: None
  # A worker that waits for InfluxDB is not ready, and still has metrics and estimates to serve.
  publishNotReadyAddresses: true
  selector: { app: pipedrift }
  ports:
    - { name: http, port: 9464 }
---
# A StatefulSet for its stable pod names, which serve as Kafka instance ids. The state is in Kafka.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: pipedrift
spec:
  serviceName: pipedrift
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: pipedrift }
  template:
    metadata:
      labels: { app: pipedrift }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: pipedrift
          image: pipedrift:0.2.0
          env:
            - name: PIPEDRIFT_KAFKA__INSTANCE_ID
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            failureThreshold: 12
          # Fails once the work has stood still for http.stall_timeout, but not for InfluxDB's sake.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 10
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/pipedrift, readOnly: true }
      volumes:
        - name: settings
          projected:
            sources:
              - configMap: { name: pipedrift }
              - secret:
                  name: pipedrift
                  items:
                    - { key: influxdb-token, path: secrets/influxdb-token }
                    - { key: http-token, path: secrets/http-token }
