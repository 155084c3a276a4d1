version: v3
postern:
  nodename: compose
  proxy_server: balancer:3080
db_service:
  databases:
    - name: example
      protocol: postgres
      uri: database:5432
      static_labels: { env: dev }
