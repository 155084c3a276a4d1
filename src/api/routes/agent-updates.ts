import { TLSSocket } from "node:tls";
import { formatAddress } from "../../common/address.js";
import { UpdateReport } from "../../contract/updates.js";
import { agentIdIn, notAnAgent } from "../../fleet/certificates.js";
import { lockOnAgent } from "../../policy/locks.js";
import { requireAuditLog } from "../audited.js";
import type { ApiContext } from "../context.js";
import { publicRoute, type App } from "../route.js";

const EVENTS = {
  updated: "agent.update",
  failed: "agent.update",
  refused: "agent.update.refused",
  rolled_back: "agent.update.rollback",
} as const;

export function agentUpdateRoutes(app: App, context: ApiContext): void {
  const { authorities, registry, fleet, audit } = context;
  // An agent is no user, so the route checks the certificate itself.
  publicRoute(
    app,
    {
      method: "POST",
      path: "/v1/agents/updates",
      summary: "Record how an update went; needs an agent's certificate",
      body: UpdateReport,
    },
    async ({ client, request: { raw }, body }) => {
      const certificate = raw.socket instanceof TLSSocket && raw.socket.getPeerX509Certificate();
      if (!certificate) throw notAnAgent();
      const id = agentIdIn(authorities, certificate);
      const name = fleet.nameOf(id);
      if (name === undefined) throw notAnAgent();
      const lock = lockOnAgent(registry, id);
      if (lock !== undefined) throw lock;
      requireAuditLog(context);
      await audit.log.record({
        event: EVENTS[body.outcome],
        "addr.remote": formatAddress(client.peer.remote),
        host_id: id,
        node_name: name,
        from_version: body.from_version,
        to_version: body.to_version,
        success: body.outcome === "updated",
        error: body.error,
      });
    },
  );
}
