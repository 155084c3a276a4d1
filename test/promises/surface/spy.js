// Preloaded into the built program, this notes what the program declares to its libraries. So the
// surface is read from what is shipped, hidden parts too, wherever the source keeps it.
import { subscribe } from "node:diagnostics_channel";
import { appendFileSync } from "node:fs";
import { Ajv } from "ajv";
import { Command } from "commander";
import { Registry } from "prom-client";

function note(what, value) {
  appendFileSync(process.env.SPY_NOTES, `${JSON.stringify({ what, value })}\n`);
}

function before({ prototype }, method, listener) {
  const original = prototype[method];
  prototype[method] = function (...args) {
    listener(this, ...args);
    return original.apply(this, args);
  };
}

function noteCommand(command, name) {
  const { options, registeredArguments } = command;
  note("command", { name, aliases: command.aliases(), options, registeredArguments });
  for (const child of command.commands) noteCommand(child, `${name} ${child.name()}`);
}

before(Command, "parseAsync", (program) => noteCommand(program, program.name()));
before(Ajv, "compile", (_, schema) => note("schema", schema));
// A metric gets its type only after it has registered.
before(Registry, "registerMetric", (_, metric) =>
  queueMicrotask(() => {
    const { name, type, labelNames } = metric;
    note("metric", { name, type, labelNames });
  }),
);
subscribe("fastify.initialization", ({ fastify }) =>
  fastify.addHook("onRoute", ({ method, url }) => note("route", { method, url })),
);
