apiVersion: apps/v1
kind: Deployment
metadata:
  name: digitwire
  labels:
    app.kubernetes.io/name: digitwire
spec:
  # The autoscaler owns the number of replicas.
  selector:
    matchLabels:
      app.kubernetes.io/name: digitwire
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: digitwire
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # Otherwise the Service would set DIGITWIRE_PORT, to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 35 # the preStop sleep, --drain-seconds and a margin
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: digitwire
      containers:
        - name: server
          image: digitwire:0.2.0
          env:
            # kubectl create secret generic digitwire --from-literal=tokens="TOKEN1 TOKEN2"
            - name: DIGITWIRE_TOKEN
              valueFrom:
                secretKeyRef:
                  name: digitwire
                  key: tokens
          ports:
            - name: grpc
              containerPort: 50051
            - name: http
              containerPort: 8080
            - name: health
              containerPort: 50052
            - name: metrics
              containerPort: 9464
          resources:
            # One worker uses one core. A CPU limit would only add stalls.
            requests:
              cpu: "1"
              memory: 512Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # gRPC probes cannot speak TLS, so they use the plain health port.
          startupProbe:
            grpc:
              port: 50052
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            grpc:
              port: 50052
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            grpc:
              port: 50052
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"] # The Service needs time to stop sending new connections.
