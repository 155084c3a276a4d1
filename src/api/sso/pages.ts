import type { FastifyReply } from "fastify";
import { PosternError } from "../../common/errors.js";
import { formPage, noticePage, PAGE_HEADERS } from "../../contract/plain-page.js";
import type { Departure } from "../../identity/sso/provider.js";

/** For a route that a browser visits: it goes where `step` says, or is shown why not. */
export async function sendOnward(
  reply: FastifyReply,
  step: () => Promise<string | Departure>,
  failureTitle = "Login failed",
): Promise<void> {
  // A route's own address can hold a code.
  reply.headers(PAGE_HEADERS);
  try {
    const onward = await step();
    const { url, form } = typeof onward === "string" ? { url: onward, form: undefined } : onward;
    await (form === undefined ? reply.redirect(url, 303) : reply.send(formPage(url, form)));
  } catch (error) {
    if (!(error instanceof PosternError) || error.httpStatus === 500) throw error;
    const back = { href: "/web/login", text: "Back to the login page" };
    await reply
      .code(error.httpStatus)
      .send(noticePage(failureTitle, [`${error.message}.`, error.hint], back));
  }
}

/** The query as it was sent. */
export function rawQuery({ request }: FastifyReply): string {
  return /\?(.*)/s.exec(request.url)?.[1] ?? "";
}
