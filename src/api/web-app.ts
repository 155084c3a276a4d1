import { extname, join } from "node:path";
import { randomBytes } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { PosternError } from "../common/errors.js";
import { packagePath } from "../common/package.js";
import { cookieOf, SECURITY_HEADERS } from "./browser.js";

const MEDIA_TYPES = new Map([
  [".js", "text/javascript; charset=utf-8"],
  [".css", "text/css; charset=utf-8"],
  [".svg", "image/svg+xml"],
  [".woff2", "font/woff2"],
]);

interface Asset {
  readonly plain: Buffer;
  readonly gzipped: Buffer;
}

interface Bundle {
  readonly page: string;
  readonly assets: ReadonlyMap<string, Asset>;
}

/** The web app's files. They are no part of the API, so they are not in its description. */
export function serveWebApp(app: FastifyInstance): void {
  let loading: Promise<Bundle> | undefined;
  // Read once and whole, so that a page and its assets are always of one build.
  const bundle = (): Promise<Bundle> =>
    (loading ??= readBundle().catch((error: unknown) => {
      loading = undefined;
      throw error;
    }));

  for (const path of ["/", "/web"]) app.get(path, (_, reply) => reply.redirect("/web/"));

  app.get("/web/*", async (request, reply) => sendPage(await bundle(), request, reply));

  app.get<{ Params: { "*": string } }>("/web/assets/*", async (request, reply) => {
    const name = request.params["*"];
    const asset = (await bundle()).assets.get(name);
    if (asset === undefined) {
      throw new PosternError("not_found", "the web app has no such file", "Reload the page.");
    }
    reply
      .type(MEDIA_TYPES.get(extname(name)) ?? "application/octet-stream")
      .header("cache-control", "public, max-age=31536000, immutable")
      .header("vary", "accept-encoding");
    if (!/\bgzip\b(?!;q=0(?!\.\d*[1-9]))/.test(request.headers["accept-encoding"] ?? "")) {
      return reply.send(asset.plain);
    }
    return reply.header("content-encoding", "gzip").send(asset.gzipped);
  });
}

function sendPage({ page }: Bundle, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  // For the style sheets that the terminal makes as it runs.
  const nonce = randomBytes(16).toString("base64");
  const policy = SECURITY_HEADERS["content-security-policy"].replace(
    "style-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
  );
  // A link from another site is followed without the cookie, even where there is one.
  const mayHaveSession =
    cookieOf(request, "session") !== undefined ||
    request.headers["sec-fetch-site"] === "cross-site";
  return reply
    .type("text/html; charset=utf-8")
    .header("content-security-policy", `${policy}; require-trusted-types-for 'script'`)
    .send(page.replace("{nonce}", nonce).replace("{session}", mayHaveSession ? "maybe" : "none"));
}

async function readBundle(): Promise<Bundle> {
  const folder = packagePath("dist/web");
  const assets = new Map<string, Asset>();
  for (const name of await readdir(join(folder, "assets"))) {
    const plain = await readFile(join(folder, "assets", name));
    assets.set(name, { plain, gzipped: await promisify(gzip)(plain) });
  }
  return { page: await readFile(join(folder, "index.html"), "utf8"), assets };
}
