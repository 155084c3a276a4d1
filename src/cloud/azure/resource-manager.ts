import { setTimeout as sleep } from "node:timers/promises";
import {
  createDefaultHttpClient,
  createHttpHeaders,
  createPipelineFromOptions,
  createPipelineRequest,
  type PipelineResponse,
} from "@azure/core-rest-pipeline";
import { MINUTE, SECOND } from "../../common/duration.js";
import type { AzureIdentity } from "../../config/cloud-identities.js";
import { causeOf } from "../failures.js";
import { MAX_PAGES, NotSent, tooManyPages } from "../listing.js";
import { untilAborted } from "../until-aborted.js";
import { entraToken } from "./token.js";

const PUBLIC_CLOUD = "https://management.azure.com";
const RETRIES = 3;
const USUAL_WAIT = 10 * SECOND;
const LONGEST_WAIT = 60 * MINUTE;

export class ArmError extends Error {
  readonly code: string;

  constructor({ status, bodyAsText }: PipelineResponse) {
    const { code = "", message = "" } = errorIn(bodyAsText);
    super(`Azure answered ${status} ${code}: ${message}`.replace(/[ :]+$/, ""));
    this.code = code;
  }
}

/** Azure Resource Manager, through the SDK's pipeline. The generated clients are many times its size. */
export class ResourceManager {
  private readonly endpoint: string;
  private readonly http = createDefaultHttpClient();
  /** Retries after 408, 5xx and a broken connection, and after 429 when Retry-After says. */
  private readonly reading = pipeline(RETRIES);
  /** After a 5xx or a broken connection, an action may have been done. */
  private readonly acting = pipeline(0);
  /** Azure takes no request that comes before Retry-After has passed. */
  private throttledUntil = 0;

  constructor(private readonly identity: AzureIdentity) {
    this.endpoint = identity.endpoint ?? PUBLIC_CLOUD;
  }

  async get<Body>(path: string, signal: AbortSignal): Promise<Body> {
    return bodyOf(await this.send(await this.authorization(signal), path, signal)) as Body;
  }

  /** Only a missing `nextLink` ends a listing: a page in the middle can be empty. */
  async list<Item>(path: string, signal: AbortSignal): Promise<Item[]> {
    const items: Item[] = [];
    let next: string | null | undefined = path;
    for (let pages = 0; next; pages++) {
      if (pages === MAX_PAGES) throw tooManyPages();
      const page: { value?: Item[]; nextLink?: string | null } = await this.get(next, signal);
      if (!Array.isArray(page.value)) throw new Error("Azure's answer is not a listing");
      items.push(...page.value);
      next = page.nextLink;
    }
    return items;
  }

  /** Does an action at most once, and waits for its result. */
  async act<Result>(path: string, body: object, signal: AbortSignal): Promise<Result> {
    let response = await this.submit(path, body, signal);
    const location = response.headers.get("location");
    while (response.status === 202) {
      if (location === undefined) throw new Error("Azure did not say where the result will be");
      await sleep(waitAfter(response), undefined, { signal });
      response = await this.send(await this.authorization(signal), location, signal);
    }
    return bodyOf(response) as Result;
  }

  private async submit(path: string, body: object, signal: AbortSignal): Promise<PipelineResponse> {
    for (let retries = 0; ; retries++) {
      const authorization = await this.authorization(signal).catch((error: unknown) => {
        throw new NotSent(causeOf(error));
      });
      const response = await this.send(authorization, path, signal, body);
      const { status } = response;
      if (status === 429 && retries < RETRIES) continue;
      if (status < 400 || status >= 500 || status === 408) return response;
      throw new NotSent(new ArmError(response).message);
    }
  }

  private async authorization(signal: AbortSignal): Promise<string> {
    const wait = this.throttledUntil - Date.now();
    if (wait > 0) await sleep(wait, undefined, { signal });
    return `Bearer ${await untilAborted(entraToken(this.identity, this.endpoint), signal)}`;
  }

  private async send(
    authorization: string,
    link: string,
    abortSignal: AbortSignal,
    body?: object,
  ): Promise<PipelineResponse> {
    const url = new URL(link, this.endpoint);
    if (url.origin !== this.endpoint) throw new Error(`Azure's answer leads to ${url.origin}`);
    const request = createPipelineRequest({
      url: url.href,
      method: body ? "POST" : "GET",
      headers: createHttpHeaders({ authorization, "content-type": "application/json" }),
      body: body && JSON.stringify(body),
      timeout: MINUTE,
      abortSignal,
    });
    const response = await (body ? this.acting : this.reading).sendRequest(this.http, request);
    if (response.status === 429) this.throttledUntil = Date.now() + waitAfter(response);
    return response;
  }
}

function pipeline(maxRetries: number): ReturnType<typeof createPipelineFromOptions> {
  return createPipelineFromOptions({
    retryOptions: { maxRetries },
    redirectOptions: { maxRetries: 0 },
    userAgentOptions: { userAgentPrefix: "postern" },
  });
}

function waitAfter({ headers }: PipelineResponse): number {
  const seconds = Number.parseInt(headers.get("retry-after") ?? "");
  return Number.isNaN(seconds) ? USUAL_WAIT : Math.min(seconds * SECOND, LONGEST_WAIT);
}

function bodyOf(response: PipelineResponse): unknown {
  if (response.status !== 200) throw new ArmError(response);
  try {
    return JSON.parse(response.bodyAsText ?? "");
  } catch {
    throw new Error("Azure's answer is not JSON");
  }
}

function errorIn(text: string | null | undefined): { code?: string; message?: string } {
  try {
    return (JSON.parse(text ?? "") as { error?: { code?: string; message?: string } }).error ?? {};
  } catch {
    return {};
  }
}
