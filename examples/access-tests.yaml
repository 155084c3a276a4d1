# Run with: postern access test examples/access-tests.yaml
resources: [policy]
tests:
  - name: engineers use staging
    user: alice
    db_service: orders-staging
    db_user: app
    db_name: orders
    expect: allow
  - name: but not as the superuser
    user: alice
    db_service: orders-staging
    db_user: postgres
    db_name: orders
    expect: deny
  - name: production is closed to engineers
    user: alice
    db_service: orders-prod
    db_user: operator
    db_name: orders
    expect: deny
  - name: until a request is approved
    user: alice
    with_roles: [prod-responder]
    db_service: orders-prod
    db_user: operator
    db_name: orders
    expect: allow
  - name: analysts have their own account
    user: bob
    db_service: orders-prod
    db_user: bob
    db_name: orders
    expect: allow
