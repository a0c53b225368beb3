apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: digitwire
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: digitwire
  minReplicas: 2
  maxReplicas: 40
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 60 # well below the load at which a server asks for a larger D
  behavior:
    scaleDown:
      stabilizationWindowSeconds: 300
