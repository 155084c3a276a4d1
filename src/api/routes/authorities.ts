import { HOUR } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { AuthorityStatus, AuthorityType, RotationRequest } from "../../contract/certificates.js";
import { Fields } from "../../contract/schema.js";
import { requireRule } from "../../policy/rules.js";
import { requireAuditLog } from "../audited.js";
import { actorFields } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { route, type App } from "../route.js";
import { lifetimeOf } from "../times.js";

/** Each third of it outlasts the longest login that a role allows by default. */
const DEFAULT_GRACE_PERIOD = 90 * HOUR;
const TIMED_PHASES = 3;

const authority = { params: Fields({ type: AuthorityType }), response: AuthorityStatus };

export function authorityRoutes(app: App, context: ApiContext): void {
  const { authorities, audit } = context;
  const statusOf = (type: AuthorityType): AuthorityStatus => {
    const { phase, schedule } = authorities.rotation(type);
    const next_phase_at = schedule && new Date(schedule.nextPhaseAt).toISOString();
    return { type, certs: authorities.trusted(type), phase, next_phase_at };
  };

  route(
    app,
    {
      ...authority,
      method: "GET",
      path: "/v1/authorities/:type",
      summary: "A CA's certificates and the phase of its rotation",
    },
    ({ caller, params }) => {
      requireRule(caller.access, "cert_authority", "readnosecrets");
      return statusOf(params.type);
    },
  );

  route(
    app,
    {
      ...authority,
      method: "POST",
      path: "/v1/authorities/:type/rotation",
      summary: "Start a CA's rotation, or move it to another phase",
      body: RotationRequest,
      adminAction: underRule("cert_authority", "rotate"),
    },
    async ({ caller, params: { type }, body }) => {
      requireRule(caller.access, "cert_authority", "rotate");
      const isTimed = body.phase === undefined;
      if (!isTimed && body.grace_period !== undefined) {
        throw new PosternError(
          "invalid_input",
          "a rotation is by phase or by grace period",
          "Give one of the two.",
        );
      }
      if (isTimed && (type === "db" || type === "db-client")) {
        throw new PosternError(
          "invalid_input",
          `the ${type} CA cannot rotate on a timer: each database server needs new files on the way`,
          "Start with --phase init, and go on once the servers have them.",
        );
      }
      requireAuditLog(context);
      const phase = body.phase ?? "init";
      const gracePeriod = lifetimeOf(body.grace_period) ?? DEFAULT_GRACE_PERIOD;
      await authorities.rotate(type, phase, isTimed ? gracePeriod / TIMED_PHASES : undefined);
      await audit.log.record({
        event: "cert_authority.rotate",
        ...actorFields(caller),
        ca_type: type,
        phase,
      });
      return statusOf(type);
    },
  );
}
