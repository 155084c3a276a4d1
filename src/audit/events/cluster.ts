import { Type } from "@sinclair/typebox";
import {
  actor,
  connection,
  count,
  eventType,
  flag,
  optional,
  status,
  text,
  texts,
  time,
  traits,
} from "./keys.js";

export const caller = { ...actor, ...connection };

/** A change to a resource. `change_id` is its entry in the change journal. */
export const change = {
  ...caller,
  name: text,
  expires: optional(time),
  updated_by: optional(text),
  change_id: optional(text),
};
const anyChange = { ...change, kind: text };
const settingChange = { ...change, ...status };
/** `name_id` is the `user_id` of the person called `name`. */
const person = { ...change, name_id: optional(text) };
const userChange = { ...person, roles: texts, connector: text };
const databaseChange = {
  ...change,
  db_protocol: text,
  db_uri: text,
  db_labels: optional(Type.Record(text, text)),
  db_origin: optional(text),
};
const lockTarget = Type.Record(text, text);
const lockChange = { ...change, lock: Type.Object({ target: lockTarget }) };
const revert = {
  ...caller,
  ...status,
  change_id: optional(text),
  reverted_change_id: text,
  resources: optional(texts),
};
const request = {
  ...change,
  name: optional(text),
  id: text,
  state: text,
  roles: optional(texts),
  reason: optional(text),
  max_duration: optional(time),
};
const held = { ...caller, id: text, roles: optional(texts) };
const device = { mfa_device_name: text, mfa_device_uuid: text, mfa_device_type: text };
const deviceChange = { ...caller, ...device, name: optional(text) };
const challenge = { ...caller, challenge_scope: text, challenge_allow_reuse: flag, purpose: text };

const vouched = { connector_id: optional(text), attributes: optional(traits) };
const samlChange = { ...change, connector: Type.Object({}, { description: "Without secrets" }) };

/** The codes of `user.login` where its `method` is a kind of connector. */
export const SSO_LOGIN_CODES = { code: "T1001I", failedCode: "T1001W" };

export const CLUSTER_EVENTS = {
  "user.login": eventType(["T1000I", "T1000W"], "A login, or a failed one", {
    ...caller,
    ...status,
    method: text,
    mfa_device: optional(Type.Object(device)),
    user_agent: optional(text),
    ...vouched,
    applied_login_rules: optional(texts),
  }),
  "sso.test": eventType(["PSO01I", "PSO01W"], "A connector was tried, with the login of `name`", {
    ...caller,
    ...status,
    ...vouched,
    method: text,
    name: optional(text),
  }),
  "user.logout": eventType("PUS01I", "A login was ended by its user", {
    ...caller,
    connector_id: optional(text),
  }),
  "user.password_change": eventType("T1005I", "A password was set: one's own, or that of `name`", {
    ...caller,
    name: optional(text),
  }),
  "reset_password_token.create": eventType("T6000I", "An invitation link was made", {
    ...change,
    ttl: optional(text),
  }),
  "mfa.add": eventType("T1006I", "An MFA device was added", deviceChange),
  "mfa.delete": eventType(
    "T1007I",
    "An MFA device was removed: one's own, or that of `name`",
    deviceChange,
  ),
  "mfa_auth_challenge.create": eventType("T1015I", "A second factor was asked for", challenge),
  "mfa_auth_challenge.validate": eventType(
    ["T1016I", "T1016W"],
    "A second factor was shown, or a wrong one",
    {
      ...challenge,
      ...status,
      mfa_device: optional(Type.Object(device)),
    },
  ),
  "cert.create": eventType("TC000I", "A certificate was issued", {
    ...caller,
    cert_type: text,
    user_agent: optional(text),
    hosts: optional(texts),
    expires: optional(time),
    identity: optional(
      Type.Object({
        user: text,
        user_id: optional(text),
        roles: optional(texts),
        traits: optional(traits),
        expires: time,
        client_ip: optional(text),
        impersonator: optional(text),
        access_requests: optional(texts),
        mfa_device_uuid: optional(text),
        route_to_database: optional(
          Type.Object({
            service_name: text,
            protocol: text,
            username: optional(text),
            database: optional(text),
            roles: optional(texts),
          }),
        ),
      }),
    ),
  }),
  "cert_authority.rotate": eventType("PCA01I", "A CA's rotation entered a phase", {
    ...caller,
    ca_type: text,
    phase: text,
  }),

  "user.create": eventType("T1002I", "A user was created", userChange),
  "user.update": eventType("T1003I", "A user was changed", userChange),
  "user.delete": eventType("T1004I", "A user was removed", person),
  "role.created": eventType("T9000I", "A role was created", change),
  "role.updated": eventType("T9002I", "A role was changed", change),
  "role.deleted": eventType("T9001I", "A role was removed", change),
  "db.create": eventType("TDB03I", "A database was added", databaseChange),
  "db.update": eventType("TDB04I", "A database was changed", databaseChange),
  "db.delete": eventType("TDB05I", "A database was removed", change),
  "oidc.created": eventType("T8100I", "An OIDC connector was created", change),
  "oidc.updated": eventType("T8102I", "An OIDC connector was changed", change),
  "oidc.deleted": eventType("T8101I", "An OIDC connector was removed", change),
  "saml.created": eventType("T8200I", "A SAML connector was created", samlChange),
  "saml.updated": eventType("T8202I", "A SAML connector was changed", samlChange),
  "saml.deleted": eventType("T8201I", "A SAML connector was removed", change),
  "github.created": eventType("T8000I", "A GitHub connector was created", change),
  // The extra digit is Teleport's.
  "github.updated": eventType("T80002I", "A GitHub connector was changed", change),
  "github.deleted": eventType("T8001I", "A GitHub connector was removed", change),
  "lock.created": eventType("TLK00I", "A lock was set", { ...lockChange, target: lockTarget }),
  "lock.deleted": eventType("TLK01I", "A lock was lifted", lockChange),
  "auth_preference.update": eventType("TCAUTH001I", "`cluster_auth_preference` changed", {
    ...settingChange,
    admin_actions_mfa_changed: count,
  }),
  "cluster_networking_config.update": eventType(
    "TCNET002I",
    "`cluster_networking_config` changed",
    settingChange,
  ),
  "session_recording_config.update": eventType(
    "TCREC003I",
    "`session_recording_config` changed",
    settingChange,
  ),
  "resource.create": eventType("PRS01I", "A resource of any other `kind` was created", anyChange),
  "resource.update": eventType("PRS02I", "A resource of any other `kind` was changed", anyChange),
  "resource.delete": eventType("PRS03I", "A resource of any other `kind` was removed", anyChange),
  "change.revert": eventType(
    ["PRS04I", "PRS04W"],
    "A change was reverted, or could not be",
    revert,
  ),
  "change.preview": eventType(["PRS05I", "PRS05W"], "A revert was previewed", revert),

  "access_request.create": eventType("T5000I", "Access was requested", request),
  "access_request.update": eventType(
    "T5001I",
    "A request was decided: by reviews, or by an `override`",
    {
      ...request,
      override: optional(flag),
    },
  ),
  "access_request.review": eventType("T5002I", "A request was reviewed", {
    ...request,
    reviewer: text,
    proposed_state: text,
  }),
  "access_request.assume": eventType("PAR01I", "A web session took up a request's roles", held),
  "access_request.drop": eventType("PAR02I", "A web session dropped a request's roles", held),
  "access_request.delete": eventType("T5003I", "A request was removed", {
    ...caller,
    id: text,
    change_id: optional(text),
  }),

  "session.kill": eventType("PSS01I", "Someone ended a live session", {
    ...caller,
    sid: text,
    participants: texts,
    reason: optional(text),
  }),
  "session.recording.access": eventType("T2012I", "A session was played or watched", {
    ...caller,
    sid: text,
    participants: texts,
  }),
  "audit.read": eventType("PAU05I", "Events or recordings were searched, exported or followed", {
    ...caller,
    route: text,
    filter: optional(text),
  }),
  "secret.read": eventType(
    "PSE01I",
    "Resources were read with their secrets, or join tokens listed",
    {
      ...caller,
      route: text,
      resources: optional(texts),
    },
  ),
  "action.refused": eventType(
    "PAC01W",
    "A change or a sensitive read was refused, or `left_out` more were",
    {
      ...caller,
      ...status,
      route: optional(text),
      cause: optional(text),
      resources: optional(texts),
      roles: optional(texts),
      dry_run: optional(flag),
      left_out: optional(count),
    },
  ),
  "config.reload": eventType("PCF01I", "The server read its config file again", {
    ...actor,
    resources: optional(texts),
  }),
  "backup.create": eventType("PBK01I", "The server's state was backed up", caller),
  "backup.restore": eventType("PBK02I", "The server's state was restored", caller),
};
