import type { WebSocket } from "ws";
import { SECOND } from "../../common/duration.js";

/** Load balancers commonly drop a connection after 60 quiet seconds, and some after 30. */
const LONGEST_QUIET = 25 * SECOND;

/** Pings, and closes once the browser has been silent for `mostMissed` times the interval. */
export function keepAlive(socket: WebSocket, interval: number, mostMissed: number): void {
  const period = Math.min(interval || Infinity, LONGEST_QUIET);
  const longestSilence = interval * mostMissed || Infinity;
  // Counted in pings, so that a stall of this process is not held against the browser.
  let unanswered = 0;
  const heard = (): void => void (unanswered = 0);
  const timer = setInterval(() => {
    if (unanswered++ * period >= longestSilence) socket.terminate();
    else socket.ping();
  }, period);
  socket.on("pong", heard).on("message", heard);
  socket.on("close", () => clearInterval(timer));
}
