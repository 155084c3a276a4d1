kind: user
version: v2
metadata:
  name: alice
spec:
  roles: [engineer]
---
kind: user
version: v2
metadata:
  name: bob
spec:
  roles: [analyst, team-lead]
  traits:
    teams: [sales]
    db_names: [orders]
