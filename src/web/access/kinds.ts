export interface EditableKind {
  readonly kind: string;
  /** Its tab's path. */
  readonly tab: string;
  readonly title: string;
  readonly noun: string;
  /** What the editor starts with for a new one. */
  readonly template: string;
}

/** Those that the table of permissions tells of. */
export const POLICY_KINDS: readonly EditableKind[] = [
  {
    kind: "role",
    tab: "roles",
    title: "Roles",
    noun: "role",
    template: `kind: role
version: v7
metadata:
  name: developer
  description: Read the development databases
spec:
  allow:
    db_labels:
      env: dev
    db_users: [reader]
    db_names: ["*"]
`,
  },
  {
    kind: "user",
    tab: "users",
    title: "Users",
    noun: "user",
    template: `kind: user
version: v2
metadata:
  name: sam
spec:
  roles: [access]
  traits:
    db_users: [reader]
    db_names: [postgres]
`,
  },
  {
    kind: "db",
    tab: "databases",
    title: "Databases",
    noun: "database",
    template: `kind: db
version: v3
metadata:
  name: example
  labels:
    env: dev
spec:
  protocol: postgres
  uri: localhost:5432
`,
  },
  {
    kind: "db_object_import_rule",
    tab: "import-rules",
    title: "Import rules",
    noun: "import rule",
    template: `kind: db_object_import_rule
version: v1
metadata:
  name: label-salaries
spec:
  priority: 10
  database_labels:
    - name: "*"
      values: ["*"]
  mappings:
    - match:
        table_names: [salaries]
      add_labels:
        sensitive: "true"
`,
  },
];

const SSO_KINDS: readonly EditableKind[] = [
  {
    kind: "oidc",
    tab: "oidc",
    title: "OIDC",
    noun: "OIDC connector",
    template: `kind: oidc
version: v3
metadata:
  name: corp
spec:
  issuer_url: https://idp.example.com
  client_id: postern
  client_secret: "" # from the provider
  scope: [groups]
  claims_to_roles:
    - claim: groups
      value: dba
      roles: [access]
`,
  },
  {
    kind: "saml",
    tab: "saml",
    title: "SAML",
    noun: "SAML connector",
    template: `kind: saml
version: v2
metadata:
  name: corp
spec:
  entity_descriptor_url: https://idp.example.com/metadata
  attributes_to_roles:
    - name: groups
      value: dba
      roles: [access]
`,
  },
  {
    kind: "github",
    tab: "github",
    title: "GitHub",
    noun: "GitHub connector",
    template: `kind: github
version: v3
metadata:
  name: github
spec:
  display: GitHub
  client_id: "" # from the OAuth app
  client_secret: ""
  teams_to_roles:
    - organization: "" # yours
      team: dba
      roles: [access]
`,
  },
];

export const KINDS = [...POLICY_KINDS, ...SSO_KINDS];
