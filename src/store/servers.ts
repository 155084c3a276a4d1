export interface ServerEntry {
  /** The `server_id` of its audit events. It lasts as long as its data folder. */
  readonly id: string;
}

/** One that lost its lease without shutting down. It is dead, or cut off and still relaying. */
export interface AbsentServer extends ServerEntry {
  readonly host: string;
  /** Its last heartbeat. */
  readonly seen: Date;
}

/** Takes and gives what JSON can hold. */
export type Answerer<Question, Answer> = (question: Question) => Answer | Promise<Answer>;

/** The processes that serve this cluster, and calls between them. */
export interface Servers {
  /** This one's. */
  readonly id: string;
  /** Whether there can be others. */
  readonly isShared: boolean;
  /** False while this server may have missed a change that another made. */
  readonly isCurrent: boolean;
  /**
   * Whether it has every change made up to this call. `isCurrent` speaks only for changes whose
   * commands have returned, and another server acts on one before that. Never rejects.
   */
  confirm(): Promise<boolean>;
  /** The live ones, this one included. */
  list(): readonly ServerEntry[];
  /** Those that dropped out in the last day, newest first. Undefined if this one cannot tell. Never rejects. */
  absent(): Promise<readonly AbsentServer[] | undefined>;
  /** Called when a server comes or goes. The result stops that. */
  onChange(listener: () => void): () => void;
  /** Says how this server answers the others' questions on a topic. */
  answer<Question, Answer>(topic: string, answerer: Answerer<Question, Answer>): void;
  /** The answers of all other live servers. It rejects if one that is still live gives none. */
  ask<Answer>(topic: string, question?: unknown): Promise<Answer[]>;
  /** Runs `work` while no other server runs any under this name. */
  exclusively<Result>(name: string, work: () => Promise<Result>): Promise<Result>;
  /** Gives a server that is not current a moment to become so. Never rejects. */
  settle(): Promise<void>;
  /** Why new work is refused, if it is: the server has not been current for longer than is allowed. */
  refusal(): Error | undefined;
}

/** A server with a store of its own. */
export function loneServer(id: string): Servers {
  const all = [{ id }];
  return {
    id,
    isShared: false,
    isCurrent: true,
    confirm: () => Promise.resolve(true),
    list: () => all,
    absent: () => Promise.resolve([]),
    onChange: () => () => undefined,
    answer: () => undefined,
    ask: () => Promise.resolve([]),
    exclusively: (_, work) => work(),
    settle: () => Promise.resolve(),
    refusal: () => undefined,
  };
}
