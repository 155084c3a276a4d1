import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { PosternError } from "../../common/errors.js";
import type { WebSessionInfo } from "../../contract/browser-sessions.js";
import { asProblem, call, credentials } from "./api.js";
import { Observable } from "./observable.js";

const CHECK_INTERVAL = 30 * SECOND;

type LoginState =
  | { is: "unknown"; problem?: PosternError }
  | { is: "out"; reason?: string }
  | { is: "in"; session: WebSessionInfo };

export const login = new Observable<LoginState>({ is: "unknown" });
export const SessionContext = createContext<WebSessionInfo | undefined>(undefined);

/** Tells this browser's other tabs of a login or a logout, as they share the cookie. */
const tabs = new BroadcastChannel("postern-session");
let lastActivity = 0;
let nextCheck: number | undefined;

export function useSession(): WebSessionInfo {
  const session = useContext(SessionContext);
  if (session === undefined) throw new Error("this page needs a session");
  return session;
}

/** Says only what to offer. The server decides. */
export function may(session: WebSessionInfo, resource: string, verb: string): boolean {
  return session.rules[resource]?.includes(verb) ?? false;
}

export function startSession(): void {
  credentials.onRefused = (error) => {
    if (login.value.is === "in") leave(error.message);
  };
  tabs.onmessage = ({ data }) => (data === "out" ? leave() : checkSession());
  for (const type of ["keydown", "pointerdown", "wheel"]) {
    addEventListener(type, noteActivity, { capture: true, passive: true });
  }
  if (document.documentElement.dataset.session === "none") leave();
  else void refresh(false);
}

/** Takes in new roles, or the session's end. */
export function checkSession(): void {
  void refresh(true);
}

export async function logIn(user: string, pass: string): Promise<void> {
  enter(await call("POST /v1/webapi/sessions/web", { user, pass }));
  tabs.postMessage("in");
}

export async function logOut(): Promise<void> {
  const single = await call("DELETE /v1/webapi/sessions/web");
  leave();
  tabs.postMessage("out");
  // After the caller has put the login page in the history, which would cancel this.
  if (single) setTimeout(() => location.assign(single.logout_url));
}

export async function holdRequests(ids: string[]): Promise<void> {
  enter(await call("PUT /v1/webapi/sessions/web/requests", { access_requests: ids }));
  tabs.postMessage("in");
}

async function refresh(background: boolean): Promise<void> {
  const before = login.value;
  try {
    const session = await call("GET /v1/webapi/sessions/web", {}, { background });
    if (login.value === before) enter(session);
  } catch (error) {
    if (login.value !== before) return;
    const problem = asProblem(error);
    if (problem.code === "not_authenticated") leave();
    else if (problem.httpStatus === 401 || problem.httpStatus === 403) leave(problem.message);
    else if (before.is === "in") scheduleCheck(before.session);
    else login.set({ is: "unknown", problem });
  }
}

function enter(session: WebSessionInfo): void {
  credentials.csrfToken = session.csrf_token;
  login.set({ is: "in", session });
  scheduleCheck(session);
}

function leave(reason?: string): void {
  clearTimeout(nextCheck);
  login.set({ is: "out", reason });
}

function scheduleCheck({ expires, idle_timeout_ms: idle }: WebSessionInfo): void {
  const wait = Math.min(CHECK_INTERVAL, Date.parse(expires) - Date.now(), idle || Infinity);
  clearTimeout(nextCheck);
  nextCheck = setTimeout(checkSession, Math.max(wait, 2 * SECOND));
}

/** Reading and typing send no request of their own, yet someone who does them is not idle. */
function noteActivity(): void {
  const idle = login.value.is === "in" ? login.value.session.idle_timeout_ms : 0;
  if (idle === 0 || Date.now() - lastActivity < Math.min(idle / 4, CHECK_INTERVAL)) return;
  lastActivity = Date.now();
  void refresh(false);
}
