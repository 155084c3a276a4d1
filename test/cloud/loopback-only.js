// Preloaded into the servers under test. An SDK that reaches for another host ends the process first.
import { Socket } from "node:net";

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const [first, second] = Array.isArray(args[0]) ? args[0] : args;
  const host = (typeof first === "object" ? first.host : second) ?? "localhost";
  if (typeof host === "string" && !["localhost", "127.0.0.1"].includes(host)) {
    process.stderr.write(`refused to connect to ${host}\n`);
    process.exit(70);
  }
  return connect.apply(this, args);
};
