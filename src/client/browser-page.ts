import type { ServerResponse } from "node:http";
import { finished } from "node:stream/promises";
import { PAGE_HEADERS } from "../contract/plain-page.js";

export async function sendPage(
  response: ServerResponse,
  status: number,
  html: string,
): Promise<void> {
  // A browser that has left changes nothing about what it brought.
  await finished(response.writeHead(status, PAGE_HEADERS).end(html)).catch(() => undefined);
}
