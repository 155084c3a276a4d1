// Real proxies in this process, in front of a real PostgreSQL whose admin user is no superuser.
import { createPublicKey } from "node:crypto";
import pg from "pg";
import { describe, expect } from "vitest";
import { Outbox } from "../../src/audit/outbox.js";
import { Authorities } from "../../src/identity/authorities.js";
import { generateServerKey } from "../../src/pki/x509.js";
import { freshIdentity } from "../../src/policy/access.js";
import type { Timing } from "../../src/provision/options.js";
import { Provisioner } from "../../src/provision/provisioner.js";
import { DatabaseProxy } from "../../src/proxy/proxy.js";
import { Upstreams } from "../../src/proxy/upstreams.js";
import { loneServer } from "../../src/store/servers.js";
import { errorLines } from "../support/logs.js";
import { describeWith } from "../support/needs.js";
import { Parts } from "../support/parts.js";
import { startPostgres } from "../support/postgres.js";
import { outcome } from "../support/queries.js";
import { db, ownAccount, role, user, type Rights } from "../support/resources.js";

export const ADMIN_PASSWORD = "the admin's own password";
export const quoted = pg.escapeIdentifier;
const PLACE = { host: "127.0.0.1", port: 1 };

export interface Setup {
  version: 14 | 15 | 18;
  login?: "certificate" | "password";
  settings?: Record<string, string>;
}
export type Rig = Awaited<ReturnType<typeof startRig>>;
export type Client = pg.Client & { notices: string[]; farewell: Promise<string> };

export function describeOn(setups: Setup[], title: string, body: (setup: Setup) => void) {
  for (const setup of setups) {
    const name = `${title} on ${[setup.version, setup.login, setup.settings?.lc_messages].filter(Boolean).join(", ")}`;
    if (setup.version !== 18) describeWith(`postgres${setup.version}`, name, () => body(setup));
    else describe(name, () => body(setup));
  }
}

export async function expectOutcomes(client, expected: Record<string, string>) {
  const found = {};
  for (const sql of Object.keys(expected)) found[sql] = await outcome(client, sql);
  expect(found).toEqual(expected);
}

export async function startRig({ version, login = "certificate", settings }: Setup) {
  const parts = await new Parts().start();
  const { store, registry: resources, audit } = parts;
  const { logger } = parts.logged;
  const authorities = await Authorities.open(store, "test", logger);
  const upstreams = new Upstreams(authorities);

  const key = await generateServerKey();
  const { cert } = authorities.issueServerCertificate("db", {
    publicKey: createPublicKey(key),
    hosts: ["127.0.0.1"],
    expires: new Date(Date.now() + 3_600_000),
  });
  const usesPasswords = login === "password";
  const postgres = await startPostgres({
    version,
    settings,
    tls: { cert, key, ca: usesPasswords ? undefined : authorities.trusted("db-client").join("") },
    hba: [`hostssl all all 127.0.0.1/32 ${usesPasswords ? "scram-sha-256" : "cert"}`],
  });
  await postgres.sql(`CREATE ROLE admin LOGIN CREATEROLE PASSWORD ${pg.escapeLiteral(ADMIN_PASSWORD)};
    CREATE ROLE owner ROLE admin`);
  const superuser = await postgres.connect();

  const putDatabase = (name: string, admin_user: object = {}) =>
    parts.create(
      db(
        name,
        { way: name },
        {
          uri: `127.0.0.1:${postgres.port}`,
          admin_user: { name: "admin", ...admin_user },
          credentials: usesPasswords ? { admin: { password: ADMIN_PASSWORD } } : undefined,
        },
      ),
    );
  await putDatabase("main");

  const running = new Set<{ stop(): Promise<void> }>();
  const clients = new Set<Client>();
  let roleCount = 0;

  /** Another proxy on the same database. By default its timers never fire. */
  async function startProxy(timing: Partial<Timing> = {}) {
    const connectAdmin = (database, dbName) => upstreams.connectAdmin(database, dbName);
    const outbox = new Outbox({ store, servers: loneServer("rig"), audit, logger });
    const provisioner = new Provisioner({
      ...{
        resources,
        store,
        servers: loneServer("rig"),
        audit: audit.log,
        outbox,
        connectAdmin,
        logger,
      },
      timing: { follow: 3_600_000, ...timing },
    });
    await provisioner.start();
    const hostContext = () => expect.unreachable("in-process sessions have no TLS");
    const needs = { resources, audit: audit.log, authorities, provisioner, upstreams, logger };
    const proxy = new DatabaseProxy({ ...needs, hostContext, servers: loneServer("rig") });

    const handle = {
      provisioner,
      async connect(
        user: string,
        target: { service?: string; dbName?: string; dbUser?: string; dbRoles?: string[] } = {},
      ): Promise<Client> {
        const { service = "main", dbName = "postgres", dbUser = user, dbRoles } = target;
        const identity = {
          ...freshIdentity(user),
          expires: new Date(Date.now() + 3_600_000),
          route: { service, dbRoles },
        };
        const stream = () => proxy.connectInProcess({ identity }, { remote: PLACE, local: PLACE });
        const client = Object.assign(
          new pg.Client({ stream, ssl: false, user: dbUser, database: dbName }),
          {
            notices: [],
          },
        );
        client.farewell = new Promise((done) =>
          client.once("error", ({ message }) => done(message)),
        );
        client.on("notice", ({ message }) => client.notices.push(message));
        client.on("error", () => clients.delete(client));
        await client.connect();
        clients.add(client);
        return client;
      },
      async stop() {
        running.delete(handle);
        await proxy.drain(0);
        await provisioner.stop();
      },
    };
    running.add(handle);
    return handle;
  }
  const first = await startProxy();

  const rig = {
    ...{ parts, postgres, upstreams, putDatabase, startProxy },
    connect: first.connect,
    provisioner: first.provisioner,
    /** Rows of the last statement, run as the superuser. */
    sql: async (text: string, dbName?: string) =>
      dbName ? postgres.sql(text, dbName) : [await superuser.query(text)].flat().at(-1).rows,
    /** Makes objects that the admin user can grant on, as a member of their owner. */
    async own(text: string, dbName = "postgres") {
      await postgres.sql(
        `GRANT CREATE ON DATABASE ${quoted(dbName)} TO owner; SET ROLE owner; ${text}`,
        dbName,
      );
    },
    async person(name: string, rights: Rights = {}) {
      const own = `role-${++roleCount}`;
      await parts.create(role(own, ownAccount(rights)), user(name, [own]));
    },
    async account(name: string) {
      const { rows } = await superuser.query(
        `SELECT rolcanlogin AS login, rolpassword IS NOT NULL AS password,
           ARRAY(SELECT pg_get_userbyid(roleid)::text FROM pg_auth_members WHERE member = r.oid ORDER BY 1) AS roles,
           (SELECT count(*)::int FROM pg_stat_activity WHERE usesysid = r.oid) AS backends,
           (SELECT count(*)::int FROM pg_db_role_setting WHERE setrole = r.oid) AS settings
         FROM pg_authid r WHERE rolname = $1`,
        [name],
      );
      return rows[0];
    },
    async expectDisabled(name: string, marker = "postern-auto-user") {
      const disabled = { login: false, password: false, roles: [marker], backends: 0, settings: 0 };
      await expect.poll(() => rig.account(name), { interval: 10 }).toEqual(disabled);
    },
    /** A person's provisioning events. */
    async events(user: string, suffix = "") {
      return (await parts.events()).filter((each) => {
        const isOurs = /^db\.session\.(user|permissions)\./.test(each.event);
        return isOurs && each.user === user && each.event.endsWith(suffix);
      });
    },
    async disconnectAll() {
      await Promise.all([...clients].map((client) => client.end()));
      clients.clear();
    },
    async stop() {
      await Promise.all([...running].map((each) => each.stop()));
      await superuser.end();
      await Promise.all([postgres.stop(), parts.stop()]);
      expect(errorLines(parts.logged.text())).toEqual([]);
    },
  };
  return rig;
}
