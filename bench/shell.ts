// The web shell, from the WebSocket to PostgreSQL: how soon rows show, and what they cost the server.
import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "../test/support/cluster.js";
import { webLogin } from "../test/support/web-shell.js";
import type { Bench } from "./support/bench.js";
import { median, peakResidentMb, residentMb, time } from "./support/measure.js";

const PROMPT = /postgres=# $/;

export default async function (bench: Bench): Promise<void> {
  const rows = bench.small ? 100_000 : 1_000_000;
  const cluster = await startCluster();
  bench.defer(() => cluster.stop());
  await cluster.addUser("alice");
  await cluster.postgres.sql(`create table events as
    select n id, md5(n::text) digest, n * 1.5 amount, now() at from generate_series(1, ${rows}) n`);

  let tail = "";
  let onOutput: (text: string) => void = () => undefined;
  const login = await webLogin(cluster, "alice");
  const { socket } = await login.open((bytes) => {
    const text = tail + bytes.toString("latin1");
    tail = text.slice(-100);
    onOutput(text);
  });
  bench.defer(() => socket.terminate());
  const press = (keys: string, until: RegExp) =>
    new Promise<void>((resolve) => {
      tail = "";
      onOutput = (text) => until.test(text) && resolve();
      socket.send(Buffer.from(keys));
    });
  await press("select 'ready';\r", /1 row[^]*=# $/);

  const [firstRows, cancels] = [[], []] as number[][];
  for (let run = 0; run < 9; run++) {
    firstRows.push(await time(() => press("table events;\r", /[0-9a-f]{32} \|/)));
    cancels.push(await time(() => press("\x03", PROMPT)));
  }
  const size = `${rows.toLocaleString("en")} rows`;
  bench.figure(`First rows of ${size}, slowest of 9`, Math.max(...firstRows), "ms", {
    atMost: 200,
  });
  bench.figure("Ctrl-C to the next prompt, median", median(cancels), "ms");

  const pid = cluster.server.child.pid!;
  const whole = await time(() => press("table events;\r", PROMPT));
  bench.figure(`All of ${size}`, (rows / whole) * 1000, "rows/s");

  bench.figure("Server memory after that", residentMb(pid), "MB");
  const peakWith = async (name: string, work: () => Promise<unknown>) => {
    bench.figure(`Peak with ${name}`, await peakResidentMb(pid, work), "MB", { atMost: 300 });
  };
  const tenfold = "select e.* from events e, generate_series(1, 10);\r";
  await peakWith("ten times the rows", () => press(tenfold, PROMPT));
  await peakWith("the same, to a browser that has stalled", async () => {
    socket.pause();
    socket.send(Buffer.from(tenfold));
    await sleep(bench.small ? 1000 : 10_000);
    socket.resume();
    await press("\x03", PROMPT);
  });
  const megabytes = bench.small ? 50 : 600;
  await peakWith(`one row of ${megabytes} MB`, () =>
    press(`select repeat(repeat('x', 1000000), ${megabytes});\r`, PROMPT),
  );
}
