import type { Person } from "../resources/expression/scopes.js";
import type { Role } from "../resources/kinds.js";
import { BoundConditions } from "./conditions.js";

export type ProvisioningMode = "keep" | "best_effort_drop";

/** A role with its templates filled in for one person. */
export interface BoundRole {
  readonly name: string;
  readonly role: Role;
  readonly options: NonNullable<Role["spec"]["options"]>;
  readonly mode: ProvisioningMode | undefined;
  readonly allow: BoundConditions;
  readonly deny: BoundConditions;
}

const bound = new WeakMap<Person, WeakMap<Role, BoundRole>>();

export function bindRole(role: Role, person: Person): BoundRole {
  const ofPerson = bound.get(person) ?? new WeakMap<Role, BoundRole>();
  bound.set(person, ofPerson);
  const result = ofPerson.get(role) ?? bind(role, person);
  ofPerson.set(role, result);
  return result;
}

/** The role with nothing but its `deny`. */
export function bindDenials(role: Role, person: Person): BoundRole {
  const allow = new BoundConditions({}, "allow", person);
  return { ...bindRole(role, person), options: {}, mode: undefined, allow };
}

export function modeOf(options: BoundRole["options"]): ProvisioningMode | undefined {
  const mode = options.create_db_user_mode ?? (options.create_db_user === true ? "keep" : "off");
  return mode === "off" ? undefined : mode;
}

function bind(role: Role, person: Person): BoundRole {
  const { options = {}, allow = {}, deny = {} } = role.spec;
  const coversAll = role.version === "v3" && allow.db_labels === undefined;
  return {
    name: role.metadata.name,
    role,
    options,
    mode: modeOf(options),
    allow: new BoundConditions(
      coversAll ? { ...allow, db_labels: { "*": ["*"] } } : allow,
      "allow",
      person,
    ),
    deny: new BoundConditions(deny, "deny", person),
  };
}
