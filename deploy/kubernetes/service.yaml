# This spreads connections, which suits many devices with one each. To spread calls, put a
# balancer that speaks gRPC in front.
apiVersion: v1
kind: Service
metadata:
  name: digitwire
  labels:
    app.kubernetes.io/name: digitwire
spec:
  selector:
    app.kubernetes.io/name: digitwire
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
      appProtocol: kubernetes.io/h2c
    - name: http
      port: 8080
      targetPort: http
      appProtocol: kubernetes.io/ws
