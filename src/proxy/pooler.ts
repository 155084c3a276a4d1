import { serialize } from "pg-protocol";
import { SQLSTATE } from "../provision/admin/failures.js";
import { Backend, decodeError } from "../wire/backend.js";
import { Frontend } from "../wire/frontend.js";
import { endsCopy, type Pipeline } from "./conversation/pipeline.js";

const NAME = "postern: which backend";
const CLOSE = serialize.close({ type: "S", name: NAME });
/** A DataRow begins with the number of its columns and the length of the first. */
const FIRST_VALUE = 6;

/**
 * No Sync follows, so a pooler keeps the backend for what the client sends next. The transaction is
 * a closed one, and the statement has a name, so the client finds everything as it was.
 */
function withoutSync(...texts: string[]): Buffer[] {
  const run = (text: string): Buffer[] => [
    serialize.parse({ name: NAME, text }),
    serialize.bind({ statement: NAME }),
    serialize.execute(),
    CLOSE,
  ];
  return [CLOSE, ...texts.flatMap(run), serialize.flush()];
}

const STEPS = [
  "BEGIN ISOLATION LEVEL READ COMMITTED",
  "SELECT pg_catalog.pg_backend_pid()",
  "COMMIT",
];
const ASK = Buffer.concat(withoutSync(...STEPS));
const RECOVER = Buffer.concat([serialize.sync(), ...withoutSync("ROLLBACK")]);

const OWN_ANSWERS = new Set<number>([
  Backend.ParseComplete,
  Backend.BindComplete,
  Backend.CloseComplete,
  Backend.CommandComplete,
  Backend.DataRow,
  Backend.Error,
  Backend.Notice,
]);

/** Behind a pooler, finds out before each transaction which backend will run it. */
export class Pooler {
  /** Undefined if the database would not say. */
  pid: number | undefined;
  knownAt = 0;
  private state: "unknown" | "asking" | "recovering" | "known" = "unknown";
  private closesLeft = 0;
  private mayAskAgain = false;
  private endWait: (() => void) | undefined;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly send: (bytes: Buffer) => void,
    private readonly noteWait: () => () => void,
  ) {}

  get isAsking(): boolean {
    return this.closesLeft > 0;
  }

  /** Whether the client's next message has to wait. */
  holdsBack(type: number): boolean {
    if (type === Frontend.Sync || endsCopy(type)) return this.isAsking;
    // What follows a Sync or a Query could go to another backend, and a cancel would not stop it.
    if (this.pipeline.size > 0 && !this.pipeline.needsFlush) return true;
    if (this.state === "unknown") this.begin("asking", ASK, STEPS.length + 1);
    return this.isAsking;
  }

  /** Whether a message of this type answers postern, and not the client. */
  owns(type: number): boolean {
    if (!this.isAsking) return false;
    return OWN_ANSWERS.has(type) || (type === Backend.Ready && this.state === "recovering");
  }

  /** Takes a message that it owns. False for an error that is the client's business after all. */
  take(type: number, body: Buffer): boolean {
    this.stopWaiting();
    if (type === Backend.DataRow) {
      this.pid = Number(body.toString("latin1", FIRST_VALUE));
      this.knownAt = performance.now();
    } else if (type === Backend.CloseComplete && --this.closesLeft === 0) {
      this.state = this.state === "recovering" && this.mayAskAgain ? "unknown" : "known";
    } else if (type === Backend.Error) {
      const { fatal, sqlstate } = decodeError(body);
      if (fatal) return false;
      this.mayAskAgain = sqlstate === SQLSTATE.cancelled;
      this.begin("recovering", RECOVER, 2);
    }
    return true;
  }

  /** The transaction is over, and the pooler may lend its backend to another. */
  forget(): void {
    if (this.state === "known") this.state = "unknown";
  }

  stopWaiting(): void {
    this.endWait?.();
    this.endWait = undefined;
  }

  private begin(state: "asking" | "recovering", bytes: Buffer, closes: number): void {
    this.state = state;
    this.closesLeft = closes;
    this.pid = undefined;
    this.endWait ??= this.noteWait();
    this.send(bytes);
  }
}
