import { join } from "node:path";
import { postgresUrl } from "../../client/direct-connection.js";
import { groupBy } from "../../common/group-by.js";
import { shellWord } from "../../common/shell-word.js";
import type { Demo } from "../../demo/demo.js";
import type { Person } from "../../demo/people.js";
import type { Visit } from "../../demo/tour.js";
import { styled } from "./style.js";

const heading = (text: string): string => `\n${styled("bold", text)}`;
const command = (text: string): string => `    ${styled("cyan", text)}`;

/** What the demo has just done, and what to try. Each command stands alone on its line. */
export async function welcome(demo: Demo): Promise<string> {
  const { DATABASE } = await import("../../demo/company.js");
  const { QUESTION } = await import("../../demo/tour.js");
  const { alice, bob } = demo.people;
  const psql = ({ name, tunnel }: Person): string => {
    const url = postgresUrl({ ...tunnel, user: name, database: DATABASE });
    // The tunnel has no TLS of its own, which the person's environment may demand.
    return command(`psql ${shellWord(process.env.PGSSLMODE ? `${url}?sslmode=disable` : url)}`);
  };
  const cli = (who: string, args: string): string =>
    command(`${shellWord(join(demo.folder, who))} ${args}`);
  const enabled = demo.visits.filter((each) => each.canLogIn).map((each) => each.name);

  return [
    heading("postern now guards the database of Larkspur Tea, a fictional company."),
    "  alice works in sales, bob in HR, and carol runs postern. None has a database password.",

    heading("alice and bob have just connected, and each ran the same query"),
    `  ${QUESTION}`,
    ...demo.visits.flatMap(describeVisit),
    enabled.length === 0
      ? "  They have left, and PostgreSQL shows both accounts disabled again."
      : `  They have left, but these accounts are still enabled: ${enabled.join(", ")}.`,

    heading("Now you, in another terminal"),
    "  As alice, then as bob. Try \\d, or: select * from sales.monthly_revenue;",
    psql(alice),
    psql(bob),
    "  No psql? This opens the built-in shell:",
    cli("alice", `db connect ${DATABASE}`),
    "  alice has asked to edit orders. Approve as carol, and take the role up as alice:",
    cli("carol", `request review --approve ${demo.request.id}`),
    cli("alice", `login --request-id ${demo.request.id}`),
    "  Any admin command works too. Who can read the staff list, and why?",
    cli("admin", `db who ${DATABASE} --table employees`),

    heading("Or in a browser, logged in as carol"),
    command(demo.link),
    `  The link works once. Everyone's password is ${demo.password}`,

    `${heading("The audit log, as it happens")} ${styled("dim", "(Ctrl-C stops the demo and removes it all)")}\n`,
  ].join("\n");
}

function describeVisit({ name, answer, tables }: Visit): string[] {
  const schemas = groupBy(tables, (table) => table.name.split(".")[0] ?? "");
  const listed = [...schemas].map(([schema, inSchema]) => {
    const names = inSchema.map(({ name: table, columns, of }) => {
      const part = columns < of ? ` (${columns} of ${of} columns)` : "";
      return table.slice(schema.length + 1) + part;
    });
    return `${schema}: ${names.join(", ")}`;
  });
  return [
    `    ${styled("bold", name.padEnd(5))}  ${styled(answer.startsWith("ERROR") ? "red" : "green", answer)}`,
    ...listed.map((line, index) =>
      styled("dim", `${" ".repeat(11)}${index === 0 ? "sees" : "    "} ${line}`),
    ),
  ];
}
