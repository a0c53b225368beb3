apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: digitwire
spec:
  maxUnavailable: 10% # rounded up, so at least one pod
  selector:
    matchLabels:
      app.kubernetes.io/name: digitwire
