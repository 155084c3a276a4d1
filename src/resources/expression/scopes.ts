// What an expression can see in each place where one may be written.
import { PosternError } from "../../common/errors.js";

export type Labels = Readonly<Record<string, string>>;
export type Traits = Readonly<Record<string, readonly string[]>>;

export interface Person {
  readonly name: string;
  readonly roles: readonly string[];
  readonly traits: Traits;
}

interface Labelled {
  readonly metadata: {
    readonly name: string;
    readonly description?: string;
    readonly labels?: Labels;
  };
}

/** The values behind the variables. Reading one that is absent is an evaluation error. */
export interface Facts {
  readonly user?: Person;
  /** The database being matched, or the resource that a rule is asked about. */
  readonly resource?: Labelled;
  readonly session?: { readonly participants: readonly string[] };
  readonly impersonateUser?: Labelled;
  readonly impersonateRole?: Labelled;
  readonly request?: {
    readonly roles: readonly string[];
    readonly reason: string;
    readonly annotations: Traits;
  };
  readonly review?: { readonly reason: string };
}

export type ValueType = "boolean" | "string" | "list" | "labels" | "traits" | "pair";

export interface TypedValue {
  readonly type: ValueType;
  readonly evaluate: (facts: Facts) => unknown;
}

export type Scope = ReadonlyMap<string, TypedValue>;

type Variables = [string, TypedValue][];

export function need<K extends keyof Facts>(facts: Facts, key: K): NonNullable<Facts[K]> {
  const value = facts[key];
  if (value !== undefined) return value;
  throw new PosternError("invalid_input", `there is no ${key} to look at here`, "Check the rule.");
}

function variable(
  type: ValueType,
  evaluate: TypedValue["evaluate"],
  ...names: string[]
): Variables {
  return names.map((name) => [name, { type, evaluate }]);
}

function person(root: string): Variables {
  return [
    ...variable("string", (facts) => need(facts, "user").name, `${root}.metadata.name`),
    ...variable(
      "list",
      (facts) => need(facts, "user").roles,
      `${root}.spec.roles`,
      `${root}.roles`,
    ),
    ...variable(
      "traits",
      (facts) => need(facts, "user").traits,
      `${root}.spec.traits`,
      `${root}.traits`,
    ),
  ];
}

function labelled(
  prefix: string,
  key: "resource" | "impersonateUser" | "impersonateRole",
): Variables {
  return [
    ...variable("string", (facts) => need(facts, key).metadata.name, `${prefix}name`),
    ...variable("labels", (facts) => need(facts, key).metadata.labels, `${prefix}labels`),
  ];
}

const resource = labelled("resource.metadata.", "resource");
const database = [...labelled("", "resource"), ...resource];

const request = [
  ...person("reviewer"),
  ...person("user"),
  ...variable("list", (facts) => need(facts, "request").roles, "request.roles"),
  ...variable("string", (facts) => need(facts, "request").reason, "request.reason"),
  ...variable(
    "traits",
    (facts) => need(facts, "request").annotations,
    "request.system_annotations",
  ),
];

export const SCOPES = {
  /** `db_labels_expression` */
  labels: new Map([...database, ...person("user")]),
  /** `--query` */
  query: new Map(database),
  /** `rules[].where` */
  rule: new Map([
    ...person("user"),
    ...resource,
    ...variable(
      "list",
      (facts) => need(facts, "session").participants,
      "session.participants",
      "session_tracker.participants",
      "ssh_session.participants",
    ),
  ]),
  /** `impersonate.where` */
  impersonate: new Map([
    ...person("user"),
    ...labelled("impersonate_user.metadata.", "impersonateUser"),
    ...labelled("impersonate_role.metadata.", "impersonateRole"),
  ]),
  /** `review_requests.where` */
  review: new Map(request),
  /** `request.thresholds[].filter` */
  threshold: new Map([
    ...request,
    ...variable("string", (facts) => need(facts, "review").reason, "review.reason"),
  ]),
  /** Between `{{` and `}}` */
  template: new Map([
    ...variable("traits", (facts) => need(facts, "user").traits, "internal", "external"),
    ...person("user"),
  ]),
} satisfies Record<string, Scope>;
