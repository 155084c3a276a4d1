# So that the demo needs no phone. With `on`, each person enrols a device at their next login.
kind: cluster_auth_preference
version: v2
spec:
  second_factor: "off"
---
# Labels the columns that only the people team may read.
kind: db_object_import_rule
version: v1
metadata:
  name: sensitive-columns
spec:
  priority: 10
  database_labels:
    - { name: env, values: [demo] }
  mappings:
    - match: { table_names: [employees], column_names: [salary, birth_date] }
      add_labels: { sensitive: "true" }
---
kind: role
version: v7
metadata:
  name: sales-analyst
  description: Reads sales, inventory and the staff list, but nothing sensitive
spec:
  options: { create_db_user_mode: keep }
  allow:
    db_labels: { env: demo }
    db_names: [larkspur]
    db_permissions:
      - { match: { schema: [sales, inventory] }, permissions: [SELECT] }
      - { match: { schema: hr, name: [employees, departments] }, permissions: [SELECT] }
    request: { roles: [sales-editor], max_duration: 1h, reason: { mode: required } }
  deny:
    db_permissions:
      - { match: { sensitive: "true" }, permissions: ["*"] }
---
kind: role
version: v7
metadata:
  name: sales-editor
  description: Corrects orders. Held only on request
spec:
  options: { create_db_user_mode: keep }
  allow:
    db_labels: { env: demo }
    db_names: [larkspur]
    db_permissions:
      - { match: { schema: sales }, permissions: [SELECT, INSERT, UPDATE, DELETE] }
---
kind: role
version: v7
metadata:
  name: people-team
  description: Reads and changes HR data, and nothing else
spec:
  options: { create_db_user_mode: keep }
  allow:
    db_labels: { env: demo }
    db_names: [larkspur]
    db_permissions:
      - { match: { schema: hr }, permissions: [SELECT, INSERT, UPDATE] }
---
kind: role
version: v7
metadata:
  name: platform
  description: Reads all that is not sensitive, and reviews requests
spec:
  options: { create_db_user_mode: keep }
  allow:
    db_labels: { env: demo }
    db_names: [larkspur]
    db_permissions:
      - { match: { schema: [sales, inventory, hr] }, permissions: [SELECT] }
    review_requests: { roles: [sales-editor] }
  deny:
    db_permissions:
      - { match: { sensitive: "true" }, permissions: ["*"] }
