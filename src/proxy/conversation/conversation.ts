import type { SessionRecorder } from "../../audit/session-recorder.js";
import { Answers } from "./answers.js";
import { Intake } from "./intake.js";
import { Pipeline } from "./pipeline.js";
import { Results, type StatementObserver } from "./results.js";
import { SessionText } from "./session-text.js";

/** A model of what the server makes of a session's messages. It does no I/O. */
export interface Conversation {
  readonly pipeline: Pipeline;
  readonly intake: Intake;
  readonly answers: Answers;
}

export function startConversation(
  recorder: SessionRecorder,
  observer?: StatementObserver,
): Conversation {
  const pipeline = new Pipeline();
  const text = new SessionText();
  return {
    pipeline,
    intake: new Intake(pipeline, text, recorder),
    answers: new Answers(pipeline, text, recorder, new Results(recorder, observer)),
  };
}
