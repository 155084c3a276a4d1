import type { MfaAnswer, MfaChallenge } from "./mfa.js";
import type { Routes } from "./schema.js";

/**
 * The shell's WebSocket. The first frame is a `ShellRequest`. After it, binary frames are terminal
 * bytes both ways and text frames are JSON.
 */

/** The largest frame that the server takes. Send a longer paste in several. */
export const MAX_SHELL_FRAME_BYTES = 1024 * 1024;

export interface ShellRequest {
  /** The database's name in postern. */
  db_resource_id: string;
  /** PostgreSQL's default, the user's name, if empty. */
  db_name?: string;
  /** The person's own name if empty. */
  db_user?: string;
  db_roles?: string[] | null;
  /** The terminal's size; 80 by 24 until it is given. */
  cols?: number;
  rows?: number;
  /** Set by a client that sends `ack` frames. The server then stays at most 256 KiB ahead of them. */
  flow_control?: boolean;
}

/** Under `require_session_mfa`, the server's first frame. Keys are dropped until it is answered. */
export type MfaChallengeFrame = { type: "mfa_challenge" } & MfaChallenge;

/** An answer, or the proof that POST /v1/mfa/answers gave for one. */
export type MfaResponseFrame = { type: "mfa_response"; proof?: string } & MfaAnswer;

export type ShellClientFrame =
  | MfaResponseFrame
  | { type: "resize"; cols: number; rows: number }
  /** So many more bytes of output have been drawn. */
  | { type: "ack"; bytes: number }
  | { type: "close" };

/** One of these is the last frame of every session. */
export type ShellServerFrame =
  /** The session was refused, or was ended by something other than the person. */
  | { type: "error"; code: string; message: string; hint: string }
  /** The person left with `\q` or Ctrl-D. */
  | { type: "close" };

export const SHELL_ROUTES = {
  "GET /v1/webapi/sites/:site/databases/term": {
    summary: "The SQL shell, as a WebSocket",
    webSocket: true,
  },
} as const satisfies Routes;
