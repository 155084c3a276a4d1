import type { FastifyReply } from "fastify";
import { explainAccess, listAccess, listNarrowed } from "../actions/access.js";
import {
  createToken,
  getInstaller,
  joinAgent,
  listAgents,
  listTokens,
  removeAgent,
  removeToken,
} from "../actions/agents.js";
import {
  countEvents,
  exportLog,
  searchEvents,
  showLogStatus,
  tailLog,
  verifyWholeLog,
} from "../actions/audit/events.js";
import { endSession, listSessions } from "../actions/audit/live-sessions.js";
import { listRecordings, playRecording, showRecording } from "../actions/audit/recordings.js";
import { rotateAuthority, showAuthority } from "../actions/authorities.js";
import { signServerCertificate, signUserCertificate } from "../actions/certificates.js";
import {
  listDatabases,
  listImportedObjects,
  showAccessTable,
  showPermissions,
  testDatabase,
} from "../actions/databases.js";
import { addLock, liftLock, listLocks } from "../actions/locks.js";
import { describeCluster, logIn, logOut, whoAmI } from "../actions/logins/login.js";
import { acceptInvitation, changePassword, showInvitation } from "../actions/logins/passwords.js";
import { holdRequests, showWebSession } from "../actions/logins/web-sessions.js";
import { challengeAhead } from "../actions/mfa/admin.js";
import { answerChallenge, showCeremony } from "../actions/mfa/challenges.js";
import { addDevice, listDevices, removeDevice } from "../actions/mfa/devices.js";
import {
  addRelease,
  downloadRelease,
  findVersions,
  listReleases,
  removeRelease,
  reportUpdate,
} from "../actions/releases.js";
import {
  createRequest,
  listRequests,
  resolveRequest,
  reviewRequest,
  showRequest,
  withdrawRequest,
} from "../actions/requests.js";
import { exportChanges, listChanges, showChange } from "../actions/resources/journal.js";
import { getResource, listResources } from "../actions/resources/read.js";
import { revertChange } from "../actions/resources/revert.js";
import { applyResources, removeResource } from "../actions/resources/write.js";
import { backUp, checkReady, listServers } from "../actions/servers.js";
import { beginCliSignOn, finishCliSignOn } from "../actions/sso/logins.js";
import { exportSaml } from "../actions/sso/saml.js";
import { beginTrial, finishTrial } from "../actions/sso/trials.js";
import {
  addUser,
  listUserDevices,
  listUsers,
  removeUser,
  resetDevices,
  resetUser,
  updateUser,
} from "../actions/users.js";
import { openApiOf } from "../contract/openapi.js";
import { ROUTES, type Route } from "../contract/routes.js";
import { certificateOf } from "./authenticate.js";
import { BROWSER_HANDLERS } from "./browser-logins.js";
import type { Handlers } from "./route.js";
import { serveShell } from "./shell/socket.js";

/** What answers each route of the contract. */
export const HANDLERS: Handlers<Route> = {
  "GET /v1/openapi.json": ({ loginLinks }) =>
    JSON.stringify(openApiOf(servedRoutes(loginLinks !== undefined))),
  "GET /healthz": () => ({ status: "ok" }),
  "GET /readyz": checkReady,
  "GET /v1/servers": listServers,
  "POST /v1/backup": backUp,

  "GET /v1/webapi/ping": describeCluster,
  "POST /v1/login": logIn,
  "POST /v1/logout": logOut,
  "GET /v1/whoami": whoAmI,
  "PUT /v1/password": changePassword,
  "GET /v1/webapi/invitations/:token": showInvitation,
  "POST /v1/webapi/invitations/:token": acceptInvitation,
  "GET /v1/webapi/sessions/web": showWebSession,
  "PUT /v1/webapi/sessions/web/requests": holdRequests,
  "POST /v1/sso/logins": beginCliSignOn,
  "POST /v1/sso/logins/certificate": finishCliSignOn,
  "POST /v1/sso/tests": beginTrial,
  "POST /v1/sso/tests/result": finishTrial,
  "GET /v1/sso/saml/export": exportSaml,
  ...BROWSER_HANDLERS,

  "POST /v1/mfa/challenges": challengeAhead,
  "POST /v1/mfa/answers": answerChallenge,
  "GET /v1/mfa/ceremonies/:id": showCeremony,
  "GET /v1/mfa/devices": listDevices,
  "POST /v1/mfa/devices": addDevice,
  "DELETE /v1/mfa/devices/:name": removeDevice,

  "POST /v1/certificates/user": signUserCertificate,
  "POST /v1/certificates/database-server": signServerCertificate,
  "GET /v1/authorities/:type": showAuthority,
  "POST /v1/authorities/:type/rotation": rotateAuthority,

  "GET /v1/users": listUsers,
  "POST /v1/users": addUser,
  "PATCH /v1/users/:name": updateUser,
  "DELETE /v1/users/:name": removeUser,
  "POST /v1/users/:name/reset": resetUser,
  "GET /v1/users/:name/mfa": listUserDevices,
  "DELETE /v1/users/:name/mfa": resetDevices,

  "GET /v1/databases": listDatabases,
  "GET /v1/databases/:name/objects": listImportedObjects,
  "GET /v1/databases/:name/permissions": showPermissions,
  "GET /v1/databases/:name/access": showAccessTable,
  "GET /v1/databases/:name/check": testDatabase,
  "GET /v1/webapi/sites/:site/databases/term": (parts, caller, { site }, reply) =>
    serveShell(parts, caller, site, reply),

  "GET /v1/requests": listRequests,
  "GET /v1/requests/:id": showRequest,
  "POST /v1/requests": createRequest,
  "POST /v1/requests/:id/reviews": reviewRequest,
  "POST /v1/requests/:id/resolution": resolveRequest,
  "DELETE /v1/requests/:id": withdrawRequest,

  "GET /v1/locks": listLocks,
  "POST /v1/locks": addLock,
  "DELETE /v1/locks/:name": liftLock,

  "GET /v1/resources/:kind": listResources,
  "GET /v1/resources/:kind/:name": getResource,
  "POST /v1/resources": applyResources,
  "DELETE /v1/resources/:kind/:name": removeResource,
  "GET /v1/access/explain": explainAccess,
  "GET /v1/access": listAccess,
  "GET /v1/access/narrowed": listNarrowed,
  "GET /v1/changes": listChanges,
  "GET /v1/changes.csv": (parts, caller, input, reply) => {
    attach(reply, "changes.csv");
    return exportChanges(parts, caller, input);
  },
  "GET /v1/changes/:id": showChange,
  "POST /v1/changes/:id/revert": revertChange,

  "GET /v1/audit/events": searchEvents,
  "GET /v1/audit/export": (parts, caller, input, reply) => {
    attach(reply, `audit.${input.format ?? "jsonl"}`);
    if (input.format === "csv") reply.type("text/csv; charset=utf-8");
    return exportLog(parts, caller, input);
  },
  "GET /v1/audit/tail": tailLog,
  "GET /v1/audit/activity": countEvents,
  "GET /v1/audit/status": showLogStatus,
  "POST /v1/audit/verify": verifyWholeLog,
  "GET /v1/sessions": listSessions,
  "DELETE /v1/sessions/:sid": endSession,
  "GET /v1/recordings": listRecordings,
  "GET /v1/recordings/:sid": showRecording,
  "GET /v1/recordings/:sid/events": playRecording,

  "POST /v1/tokens": createToken,
  "GET /v1/tokens": listTokens,
  "DELETE /v1/tokens/:name": removeToken,
  "POST /v1/agents/join": joinAgent,
  "GET /v1/agents": listAgents,
  "DELETE /v1/agents/:name": removeAgent,
  "GET /v1/webapi/scripts/:name": getInstaller,

  "GET /v1/webapi/find": findVersions,
  "GET /v1/webapi/releases/:name": async (parts, client, input, reply) => {
    const { content, size } = await downloadRelease(parts, client, input);
    if (size !== undefined) reply.header("content-length", size);
    return content;
  },
  "GET /v1/releases": listReleases,
  "POST /v1/releases": addRelease,
  "DELETE /v1/releases/:name": removeRelease,
  "POST /v1/agents/updates": (parts, client, input, { request }) =>
    reportUpdate(parts, client, input, certificateOf(request)),
};

export function servedRoutes(isDemo: boolean): Route[] {
  const all = Object.keys(ROUTES) as Route[];
  return all.filter((route) => isDemo || route !== "GET /v1/webapi/sessions/link/:token");
}

function attach(reply: FastifyReply, fileName: string): void {
  reply.header("content-disposition", `attachment; filename="${fileName}"`);
}
