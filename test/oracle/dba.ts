// The superuser, who reaches PostgreSQL without postern.
import { setTimeout as sleep } from "node:timers/promises";
import { ADMIN, DATABASES, MARKER, SCHEMAS } from "./manual/world.js";

const ROLES = `
  CREATE ROLE ${ADMIN} LOGIN CREATEROLE;
  CREATE ROLE owner ROLE ${ADMIN};
  CREATE ROLE app LOGIN;
  CREATE ROLE viewer LOGIN;
  CREATE ROLE writer;
  CREATE ROLE reader ROLE writer, viewer;
  CREATE ROLE keeper ROLE owner;
  GRANT reader, writer, keeper TO ${ADMIN} WITH ADMIN OPTION`;

/** In system schemas, which postern never imports. `attempt` runs as its caller and rolls back. */
const TOOLS = `
  CREATE EXTENSION pg_trgm SCHEMA pg_catalog;
  CREATE TABLE information_schema.ledger (n int);
  GRANT INSERT ON information_schema.ledger TO PUBLIC;
  CREATE FUNCTION information_schema.attempt(statements text[], OUT state text, OUT output text)
  RETURNS SETOF record LANGUAGE plpgsql AS $$
  DECLARE statement text; answer record;
  BEGIN
    FOREACH statement IN ARRAY statements LOOP
      output := '';
      BEGIN
        IF statement ~ '^SELECT|RETURNING' THEN
          FOR answer IN EXECUTE statement LOOP output := output || answer::text; END LOOP;
        ELSE EXECUTE statement;
        END IF;
        RAISE SQLSTATE 'DONE0' USING MESSAGE = output;
      EXCEPTION WHEN OTHERS THEN state := SQLSTATE; output := SQLERRM;
      END;
      RETURN NEXT;
    END LOOP;
  END $$`;

const ACCOUNTS = `
  SELECT rolname AS name, rolcanlogin AS login,
    ARRAY(SELECT roleid::regrole::text FROM pg_auth_members
      WHERE member = r.oid AND roleid <> '"${MARKER}"'::regrole) AS memberships,
    ARRAY(SELECT unnest(setconfig) FROM pg_db_role_setting WHERE setrole = r.oid) AS settings,
    (SELECT count(*)::int FROM pg_stat_activity WHERE usesysid = r.oid) AS backends
  FROM pg_roles r WHERE rolname <> '${ADMIN}'
    AND oid IN (SELECT member FROM pg_auth_members WHERE roleid = '"${MARKER}"'::regrole)`;

/** A deadlock, or "tuple concurrently updated": postern was granting on the same thing. */
const COLLISIONS = ["40P01", "XX000"];

export class Dba {
  private readonly clients = {};

  static async start(postgres): Promise<Dba> {
    const dba = new Dba();
    dba.clients.postgres = await postgres.connect();
    await dba.sql(ROLES);
    for (const db of DATABASES) {
      await dba.sql(`CREATE DATABASE ${db} OWNER owner`);
      dba.clients[db] = await postgres.connect(db);
      await dba.sql(TOOLS, db);
    }
    return dba;
  }

  async sql(text: string, db = "postgres") {
    for (let tries = 1; ; tries++) {
      try {
        return (await this.clients[db].query(text)).rows;
      } catch (error) {
        if (tries === 10 || !COLLISIONS.includes(error.code)) throw error;
        await sleep(10 * tries);
      }
    }
  }

  /** The accounts that postern has made, as they are now. */
  async accounts() {
    return (await this.clients.postgres.query({ name: "accounts", text: ACCOUNTS })).rows;
  }

  async isRunning(pid: number): Promise<boolean> {
    return (await this.sql(`SELECT FROM pg_stat_activity WHERE pid = ${pid}`)).length > 0;
  }

  async clear(): Promise<void> {
    await this.sql(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
      WHERE backend_type = 'client backend' AND usename NOT IN ('postgres', '${ADMIN}')`);
    // A teardown that is still under way gets its turn first.
    for (let tries = 0; tries < 100 && (await this.accounts()).some(({ login }) => login); tries++)
      await sleep(20);
    const dropEach = (statement: string) => `DO $$ DECLARE name text; BEGIN
      FOR name IN SELECT rolname FROM pg_roles WHERE oid >= 16384 AND rolname <> ALL (
        '{${ADMIN},owner,app,viewer,reader,writer,keeper,${MARKER}}') LOOP
        EXECUTE format('${statement} %I', name);
      END LOOP; END $$`;
    for (const db of DATABASES) {
      const fresh = SCHEMAS.map((each) => `CREATE SCHEMA ${each} AUTHORIZATION owner`);
      await this.sql(
        `DROP SCHEMA IF EXISTS ${SCHEMAS} CASCADE; ${fresh.join(";")}; DELETE FROM information_schema.ledger;
        ${dropEach("DROP OWNED BY")}`,
        db,
      );
    }
    await this.sql(`${dropEach("DROP OWNED BY")}; ${dropEach("DROP ROLE")}`);
  }

  async stop(): Promise<void> {
    await Promise.all(Object.values(this.clients).map((client) => client.end()));
  }
}
