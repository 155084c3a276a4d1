import { createPrivateKey, type KeyObject } from "node:crypto";
import { decodeJwt, SignJWT } from "jose";
import Provider from "oidc-provider";
import { key as sharedKey } from "../keys.js";
import { serve } from "./visitor.js";

export const CLIENT_SECRET = "a secret: with+odd/marks~";

export type OidcProvider = Awaited<ReturnType<typeof startOidcProvider>>;

/** oidc-provider, where whoever visits is `person`. It insists on PKCE. */
export async function startOidcProvider(...redirectUris: string[]) {
  const privateKey = createPrivateKey(sharedKey);
  const server = await serve(async (request, response) => {
    if (!request.url!.startsWith("/interaction/")) return handle(request, response);
    const accountId = control.person.sub;
    const grant = new provider.Grant({ accountId, clientId: "postern" });
    grant.addOIDCScope("openid email profile groups");
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    await provider.interactionFinished(
      request,
      response,
      control.declines ? { error: "access_denied" } : result,
    );
  });
  const control = {
    ...server,
    /** With the scopes asked for, these are in userinfo alone. */
    person: { sub: "1" } as { sub: string; [claim: string]: unknown },
    declines: false,
    /** Makes the provider faulty: its next ID token has these claims, and is signed by this key. */
    nextToken: undefined as { claims?: object; key?: KeyObject; unsigned?: boolean } | undefined,
    nextUserInfo: undefined as { status: number; body: object } | undefined,
    connector: (spec: object = {}, name = "idp") => ({
      kind: "oidc",
      version: "v3",
      metadata: { name },
      spec: {
        issuer_url: server.url,
        client_id: "postern",
        client_secret: CLIENT_SECRET,
        scope: ["profile", "groups"],
        claims_to_roles: [{ claim: "groups", value: "dba", roles: ["access"] }],
        ...spec,
      },
    }),
  };
  const provider = new Provider(server.url, {
    clients: [{ client_id: "postern", client_secret: CLIENT_SECRET, redirect_uris: redirectUris }],
    jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid: "key" }] },
    cookies: { keys: ["for tests only"] },
    claims: {
      email: ["email", "email_verified"],
      profile: ["preferred_username", "databases"],
      groups: ["groups", "realm_access"],
    },
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_, accountId) => ({ accountId, claims: () => control.person }),
  });
  provider.use(async (context, next) => {
    await next();
    if (context.path === "/me" && control.nextUserInfo) {
      Object.assign(context, control.nextUserInfo);
      control.nextUserInfo = undefined;
    }
    if (!context.body?.id_token || !control.nextToken) return;
    const { claims, key = privateKey, unsigned } = control.nextToken;
    control.nextToken = undefined;
    const token = await new SignJWT({ ...decodeJwt(context.body.id_token), ...claims })
      .setProtectedHeader({ alg: "RS256", kid: "key" })
      .sign(key);
    const none = Buffer.from('{"alg":"none"}').toString("base64url");
    context.body.id_token = unsigned ? `${none}.${token.split(".")[1]}.` : token;
  });
  const handle = provider.callback();
  return control;
}
