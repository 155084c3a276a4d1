kind: db
version: v3
metadata:
  name: orders-staging
  labels: { env: staging, team: sales }
spec:
  protocol: postgres
  uri: orders.staging.example.com:5432
---
kind: db
version: v3
metadata:
  name: orders-prod
  labels: { env: prod, team: sales }
spec:
  protocol: postgres
  uri: orders.prod.example.com:5432
  admin_user:
    name: postern-admin
