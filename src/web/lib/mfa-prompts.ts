import { PosternError } from "../../common/errors.js";
import type { MfaChallenge } from "../../contract/mfa.js";
import { Observable } from "./observable.js";

export interface Prompt {
  readonly challenge: MfaChallenge;
  readonly succeed: (proof: string) => void;
  readonly cancel: () => void;
}

/** The challenges that wait for the person. The dialog shows the first. */
export const prompts = new Observable<readonly Prompt[]>([]);

/** Gives the proof, once the person has answered. */
export function askForSecondFactor(challenge: MfaChallenge, signal?: AbortSignal): Promise<string> {
  return new Promise<string>((succeed, reject) => {
    const message = `a second factor is needed to ${challenge.purpose}`;
    const cancel = (): void => reject(new PosternError("mfa_required", message, "Try again."));
    signal?.addEventListener("abort", cancel);
    prompts.set([...prompts.value, { challenge, succeed, cancel }]);
  }).finally(() => prompts.set(prompts.value.filter((each) => each.challenge !== challenge)));
}
