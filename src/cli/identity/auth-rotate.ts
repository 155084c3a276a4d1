import { X509Certificate } from "node:crypto";
import { Option, type Command } from "commander";
import { PosternError } from "../../common/errors.js";
import type {
  AuthorityStatus,
  AuthorityType,
  RotationRequest,
} from "../../contract/certificates.js";
import { connectApi } from "../connect.js";
import { examples, formatOption, type Format } from "../flags.js";
import { lifetime } from "../lifetime-flag.js";
import { formatTime, note, print, printAs, printTable } from "../output.js";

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
    .addHelpText(
      "after",
      examples(
        "postern auth rotate --type user",
        "postern auth rotate --type db-client --manual --phase init",
      ),
    )
    .action(rotate);

  auth
    .command("ls")
    .description("list the CAs, with their fingerprints and phases")
    .addOption(formatOption())
    .addHelpText("after", examples("postern auth ls"))
    .action(list);
}

async function rotate(flags: Flags, command: Command): Promise<void> {
  if (flags.manual && flags.phase === undefined) {
    throw new PosternError("usage", "--manual needs --phase", "Start with --phase init.");
  }
  const api = await connectApi(command);
  const body: RotationRequest = { phase: flags.phase, grace_period: flags.gracePeriod };
  const path = `/v1/authorities/${flags.type.replace("_", "-")}/rotation`;
  const { type, phase, next_phase_at } = await api.request<AuthorityStatus>("POST", path, { body });
  print(`The ${type} CA is in phase ${phase}.`);
  const task = TASKS[type][phase];
  if (task !== undefined) note(`Before you go on, ${task}.`);
  if (next_phase_at !== undefined)
    note(`The next phase starts by itself at ${formatTime(next_phase_at)}.`);
  else if (NEXT[phase]) note(`Next: postern auth rotate --type ${type} --phase ${NEXT[phase]}`);
}

async function list({ format }: { format: Format }, command: Command): Promise<void> {
  const api = await connectApi(command);
  const all = await Promise.all(
    TYPES.map((type) => api.request<AuthorityStatus>("GET", `/v1/authorities/${type}`)),
  );
  const rows = all.flatMap(({ type, phase, next_phase_at, certs }) =>
    certs.map((pem) => {
      const { validTo, fingerprint256 } = new X509Certificate(pem);
      return [
        type,
        phase,
        next_phase_at ? formatTime(next_phase_at) : "",
        formatTime(validTo),
        fingerprint256,
      ];
    }),
  );
  await printAs(format, all, () =>
    printTable(["Type", "Phase", "Next phase", "Expires", "SHA-256"], rows),
  );
}
