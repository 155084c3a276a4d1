import { standingAccess } from "../../policy/access.js";
import type { Capacity } from "../../policy/capacities.js";
import type { User } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import { everyone } from "../explain/logins.js";

/** Whom a database must be ready for: each user as they are, and someone with each role that no user lists. */
export async function peopleToServe(view: ResourceView): Promise<Capacity[]> {
  const held = new Set(view.list("user").flatMap((user) => user.spec.roles));
  const imagined = view
    .list("role")
    .map((role) => role.metadata.name)
    .filter((name) => !held.has(name))
    .map((name): User => ({
      kind: "user",
      version: "v2",
      metadata: { name: `someone with the role ${name}` },
      spec: { roles: [name] },
    }));
  return [
    ...[...(await everyone(view)).values()].flat(),
    ...imagined.map((user) => ({ access: standingAccess(view, user), grounds: {} })),
  ];
}
