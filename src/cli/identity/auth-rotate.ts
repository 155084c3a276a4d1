import { X509Certificate } from "node:crypto";
import { Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import type { AuthorityStatus, AuthorityType } from "../../contract/certificates.js";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { lifetime } from "../lib/flags.js";
import { formatTime, note, print, printAs, printTable, type Format } from "../lib/output.js";

type Phase = AuthorityStatus["phase"];

interface Flags {
  type: string;
  phase?: Phase;
  gracePeriod?: string;
  manual?: boolean;
}

const TYPES: AuthorityType[] = ["user", "host", "db", "db-client"];
const NEXT: Record<Phase, Phase | undefined> = {
  init: "update_clients",
  update_clients: "update_servers",
  update_servers: "standby",
  rollback: "standby",
  standby: undefined,
};
const RESIGN =
  "run `postern auth sign --format db` again for every database server, and reload each";

/** What must happen in a phase, before the next, so that no one is shut out. */
const TASKS: Record<AuthorityType, Partial<Record<Phase, string>>> = {
  user: { update_servers: "let older logins expire, and sign identity files again" },
  host: {
    update_clients:
      "let everyone log in again, and sign identity files again: that gives them the new CA",
  },
  db: { update_servers: RESIGN },
  "db-client": { init: RESIGN },
};

export function addAuthRotate(auth: Command): void {
  auth
    .command("rotate")
    .description("replace a CA in phases, while sessions go on")
    .addOption(
      new Option("--type <type>", "which CA")
        .choices([...TYPES, "db_client"])
        .makeOptionMandatory(),
    )
    .addOption(
      new Option("--phase <phase>", "go to this phase, and stay there").choices(Object.keys(NEXT)),
    )
    .option("--manual", "goes with --phase")
    .addOption(
      new Option("--grace-period <duration>", "go through the phases in this time (default: 90h)")
        .argParser(lifetime)
        .conflicts("phase"),
    )
    .examples(
      "postern auth rotate --type user",
      "postern auth rotate --type db-client --manual --phase init",
    )
    .action(rotate);

  auth
    .command("ls")
    .description("list the CAs, with their fingerprints and phases")
    .formats()
    .examples("postern auth ls")
    .apiAction(list);
}

async function rotate(flags: Flags, command: Command): Promise<void> {
  if (flags.manual && flags.phase === undefined) {
    throw usageError("--manual needs --phase", "Start with --phase init.");
  }
  const api = await connectApi(command);
  const type = flags.type.replace("_", "-") as AuthorityType;
  const input = { type, phase: flags.phase, grace_period: flags.gracePeriod };
  const { phase, next_phase_at } = await api.call("POST /v1/authorities/:type/rotation", input);
  print(`The ${type} CA is in phase ${phase}.`);
  const task = TASKS[type][phase];
  if (task !== undefined) note(`Before you go on, ${task}.`);
  if (next_phase_at !== undefined)
    note(`The next phase starts by itself at ${formatTime(next_phase_at)}.`);
  else if (NEXT[phase]) note(`Next: postern auth rotate --type ${type} --phase ${NEXT[phase]}`);
}

async function list(api: ApiClient, { format }: { format: Format }): Promise<void> {
  const all = await Promise.all(
    TYPES.map((type) => api.call("GET /v1/authorities/:type", { type })),
  );
  const rows = all.flatMap(({ type, phase, next_phase_at, certs }) =>
    certs.map((pem) => {
      const { validTo, fingerprint256 } = new X509Certificate(pem);
      const next = next_phase_at ? formatTime(next_phase_at) : "";
      return [type, phase, next, formatTime(validTo), fingerprint256];
    }),
  );
  await printAs(format, all, () =>
    printTable(["Type", "Phase", "Next phase", "Expires", "SHA-256"], rows),
  );
}
