// What administrators, requesters and reviewers do through the API.
import { setTimeout as sleep } from "node:timers/promises";
import { comparePreview } from "./compare-preview.js";
import { exists, mayApprove, mayRequest, works } from "./manual/people.js";
import type { Run } from "./run.js";
import type { Stage } from "./stage.js";

const VERSIONS = { role: "v7", user: "v2", db_object_import_rule: "v1" };

/** Several edits as one change. */
export function apply(stage: Stage, edits, dry_run = false) {
  const files = edits.map(({ kind, name, spec }) => ({
    name,
    content: JSON.stringify(
      kind === "db"
        ? stage.database(spec)
        : { kind, version: VERSIONS[kind], metadata: { name }, spec },
    ),
  }));
  return stage.must("POST", "/v1/resources", { body: { files, replace: true, dry_run } });
}

function send({ stage }: Run, { kind, name, spec }, dry_run: boolean) {
  if (spec) return apply(stage, [{ kind, name, spec }], dry_run);
  return stage.must("DELETE", `/v1/resources/${kind}/${name}`, { query: { dry_run } });
}

/** Previews a change, makes it, and notes how it is undone. */
async function change(
  run: Run,
  { kind, name, spec },
  perform: (isPreview: boolean) => Promise<object>,
) {
  const before = run.world.copy();
  const preview = run.isJudging && (await perform(true));
  const { change_id } = await perform(false);
  if (spec) run.world.specs[kind][name] = spec;
  else delete run.world.specs[kind][name];
  if (change_id)
    run.journal[`${kind}/${name}`] = { id: change_id, kind, name, spec: before.specs[kind][name] };
  if (preview) comparePreview(run, before, kind, preview.access);
  return true;
}

/** Calls the API with a login, and holds the answer against the manual's. */
async function callAs(
  run: Run,
  login,
  isAllowed: boolean,
  what: string,
  path: string,
  body: object,
) {
  const { context, refusal } = await run.certificateFor(login);
  const answer = context && (await run.stage.call("POST", path, { body, as: context }));
  run.count(`${what} ${answer?.ok ? "allowed" : "refused"}`);
  if (Boolean(answer?.ok) !== isAllowed) {
    const said = refusal ?? answer.body.error?.message ?? "done";
    run.differ(
      `${what}: wrongly ${isAllowed ? "refused" : "allowed"}`,
      `${JSON.stringify(login)}: ${said}`,
    );
  }
  return answer?.ok ? answer.body : undefined;
}

const hasRoles = (run: Run, roles: string[] = []) =>
  roles.every((role) => run.world.specs.role[role]);

export const POLICY_STEPS = {
  async edit(run: Run, step) {
    const { kind, name, spec } = step;
    if (!spec && (kind !== "db_object_import_rule" || !run.world.specs[kind][name])) return false;
    if (kind === "user" && !hasRoles(run, spec.roles)) return false;
    if (!run.firstEdits) return change(run, step, (isPreview) => send(run, step, isPreview));
    run.firstEdits.push(step);
    run.world.specs[kind][name] = spec;
    return true;
  },

  async revert(run: Run, { resource }) {
    const entry = run.journal[resource];
    if (!entry || (!entry.spec && entry.kind !== "db_object_import_rule")) return false;
    const path = `/v1/changes/${entry.id}/revert`;
    return change(run, entry, (preview) => run.stage.must("POST", path, { body: { preview } }));
  },

  /** Removes a user, and makes another of that name. */
  async replaceUser(run: Run, { user, roles }) {
    const { world } = run;
    const isNamedByLock = Object.values(world.locks).some((target) => target.user === user);
    if (!world.specs.user[user] || !hasRoles(run, roles) || isNamedByLock || run.stage.relay.isCut)
      return false;
    await change(run, { kind: "user", name: user }, (isPreview) =>
      send(run, { kind: "user", name: user }, isPreview),
    );
    await run.settle();
    for (const request of Object.values(world.requests))
      if (request.user === user) request.state = "over";
    for (const thing of world.things)
      if (thing.owner === user) thing.owner = "someone who has gone";
    world.grants = world.grants.filter(({ to }) => to !== user);
    world.accounts = world.accounts.filter((each) => each !== user);
    run.certificates.clear();
    return POLICY_STEPS.edit(run, { kind: "user", name: user, spec: { roles } });
  },

  async request(run: Run, { id, user, roles, lasts }) {
    const { world } = run;
    if (!world.specs.user[user] || roles.length === 0 || !hasRoles(run, roles)) return false;
    const isAllowed =
      works(world, { user }) && roles.every((role) => mayRequest(world, user, role));
    const made = await callAs(run, { user }, isAllowed, "request", "/v1/requests", {
      roles,
      max_duration: lasts,
    });
    if (made) {
      world.requests[id] = { user, roles, state: "pending" };
      run.requests[id] = made;
    }
    return true;
  },

  /** Without `by`, the local administrator does. */
  async approve(run: Run, { id, by, outright }) {
    const { world } = run;
    const request = world.requests[id];
    if (request?.state !== "pending" || (by && !exists(world, by))) return false;
    if (!request.roles.every((role) => mayRequest(world, request.user, role))) return false;
    const path = `/v1/requests/${run.requests[id].id}/${by && !outright ? "reviews" : "resolution"}`;
    const body = { state: "APPROVED" };
    const isDone = by
      ? await callAs(run, by, mayApprove(world, by, id, outright), "approval", path, body)
      : await run.stage.must("POST", path, { body });
    if (isDone) request.state = "approved";
    return true;
  },

  /** The requester drops it, or an administrator denies it after all. */
  async endRequest(run: Run, { id, denied }) {
    const request = run.world.requests[id];
    if (request?.state !== "approved") return false;
    const path = `/v1/requests/${run.requests[id].id}`;
    if (denied || !works(run.world, { user: request.user })) {
      await run.stage.must("POST", `${path}/resolution`, { body: { state: "DENIED" } });
    } else {
      await run.stage.must("DELETE", path, {
        as: (await run.certificateFor({ user: request.user })).context,
      });
    }
    request.state = "over";
    return true;
  },

  /** A whole short request, so that no comparison runs while it is unclear whether it has expired. */
  async expire(run: Run, { id, roles, attempt }) {
    const { world, stage } = run;
    if (run.sessionsOf(attempt.account).length > 0) return false;
    await POLICY_STEPS.request(run, { id, user: attempt.login.user, roles, lasts: "1s" });
    if (!world.requests[id]) return false;
    const { id: realId, expires } = run.requests[id];
    await stage.call("POST", `/v1/requests/${realId}/resolution`, { body: { state: "APPROVED" } });
    world.requests[id].state = "approved";
    const session = await run.open(
      { ...attempt, login: { user: attempt.login.user, requests: [id] } },
      Date.parse(expires),
    );
    if (session) run.sessions[id] = Object.assign(session, { mayLag: true });
    await sleep(Math.max(0, Date.parse(expires) - Date.now() + 1));
    world.requests[id].state = "over";
    // Whether the connection came in time is chance, so no later step may rest on its account.
    world.accounts = world.accounts.filter((each) => each !== attempt.account);
    return true;
  },

  async lock(run: Run, { id, target }) {
    const { access_request } = target;
    if (access_request && !run.requests[access_request]) return false;
    const real = access_request ? { access_request: run.requests[access_request].id } : target;
    run.lockNames[id] = (
      await run.stage.must("POST", "/v1/locks", { body: { target: real } })
    ).name;
    run.world.locks[id] = target;
    return true;
  },

  async unlock(run: Run, { id }) {
    if (!run.world.locks[id]) return false;
    await run.stage.must("DELETE", `/v1/locks/${run.lockNames[id]}`);
    delete run.world.locks[id];
    return true;
  },
};
