import { PosternError } from "../../common/errors.js";
import {
  Batch,
  ChallengeAnswer,
  KeyCeremony,
  MfaProof,
  OptionalChallenge,
} from "../../contract/mfa.js";
import { Fields, Name } from "../../contract/schema.js";
import { needsAdminMfa } from "../../policy/mfa.js";
import type { Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import { batchNeed, editNeed } from "../mfa/admin-actions.js";
import { answerChallenge, ceremonyOf } from "../mfa/challenges.js";
import { challengeFor, type Need } from "../mfa/confirm.js";
import { needsSessionMfa, sessionNeed } from "../mfa/sessions.js";
import { publicRoute, route, type App } from "../route.js";

export function mfaChallengeRoutes(app: App, context: ApiContext): void {
  route(
    app,
    {
      method: "POST",
      path: "/v1/mfa/challenges",
      summary: "Get one MFA challenge ahead of a batch, an edit or some sessions",
      body: Batch,
      response: OptionalChallenge,
      adminAction: false,
    },
    async ({ caller, body }) => {
      const need = needOf(context, caller, body);
      return { mfa: need && (await challengeFor(context, caller, need)) };
    },
  );

  publicRoute(
    app,
    {
      method: "POST",
      path: "/v1/mfa/answers",
      summary: "Answer an MFA challenge, and get the proof",
      body: ChallengeAnswer,
      response: MfaProof,
    },
    async ({ client, body }) => ({
      proof: await answerChallenge(context, client, body.challenge, body),
    }),
  );

  publicRoute(
    app,
    {
      method: "GET",
      path: "/v1/mfa/ceremonies/:id",
      summary: "What a browser needs to use a security key for the CLI",
      params: Fields({ id: Name }),
      response: KeyCeremony,
    },
    async ({ params }) => {
      const ceremony = ceremonyOf(context, await context.mfa.find(params.id));
      if (ceremony !== undefined) return ceremony;
      throw new PosternError("not_found", "this challenge takes no security key", "Use a code.");
    },
  );
}

function needOf({ registry }: ApiContext, { access }: Caller, batch: Batch): Need | undefined {
  const { requests = [], editing, databases } = batch;
  if (Object.keys(batch).length !== 1) {
    const hint = "Give one of requests, editing and databases.";
    throw new PosternError("invalid_input", "a challenge serves one kind of thing", hint);
  }
  if (databases !== undefined) {
    const services = databases
      .filter(({ db_service: service, db_user: dbUser }) =>
        needsSessionMfa(registry, access, { service, dbUser }),
      )
      .map(({ db_service }) => db_service);
    return services.length > 0 ? sessionNeed(access, services, true) : undefined;
  }
  if (!needsAdminMfa(registry, access.identity)) return undefined;
  if (editing !== undefined) return editNeed(editing);
  return requests.length > 0 ? batchNeed(requests) : undefined;
}
