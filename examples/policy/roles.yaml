# Any account on staging but the superuser's. Production only on request.
kind: role
version: v7
metadata:
  name: engineer
spec:
  allow:
    db_labels: { env: [dev, staging] }
    db_users: ["*"]
    db_names: ["*"]
    request:
      roles: [prod-responder]
      max_duration: 4h
      reason: { mode: required }
  deny:
    db_users: [postgres]
---
kind: role
version: v7
metadata:
  name: prod-responder
spec:
  options:
    client_idle_timeout: 15m
  allow:
    db_labels: { env: prod }
    db_users: [operator]
    db_names: [orders]
---
kind: role
version: v7
metadata:
  name: team-lead
spec:
  allow:
    review_requests:
      roles: ["prod-*"]
---
# An account of one's own on the team's production databases, which reads one schema.
kind: role
version: v7
metadata:
  name: analyst
spec:
  options:
    create_db_user_mode: keep
  allow:
    db_labels_expression: |
      labels["env"] == "prod" && contains(user.spec.traits["teams"], labels["team"])
    db_names: ["{{internal.db_names}}"]
    db_permissions:
      - match: { schema: reporting }
        permissions: [SELECT]
