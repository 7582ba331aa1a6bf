# The worker. The image adds appsettings.json and domains/ to the base image, under /config.
# For more than one replica, set Sync:Cluster:Connection.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: syncengine
spec:
  replicas: 1
  selector:
    matchLabels: { app: syncengine }
  template:
    metadata:
      labels: { app: syncengine }
    spec:
      securityContext: { runAsNonRoot: true }
      containers:
        - name: syncengine
          image: my-syncengine
          args: ["serve", "--log-format", "json"]
          ports:
            - { name: http, containerPort: 8080 }
          resources: { requests: { cpu: 500m, memory: 512Mi }, limits: { memory: 1Gi } }
          envFrom:
            - secretRef: { name: syncengine } # keys such as Sync__Api__Key and Sync__Connections__source__Password
          startupProbe:
            httpGet: { path: /health, port: http }
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 5
          # /ready would take search and the console out of service whenever a source is down.
          readinessProbe:
            httpGet: { path: /ready/search, port: http }
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: syncengine
spec:
  selector: { app: syncengine }
  ports:
    - { name: http, port: 80, targetPort: http }
