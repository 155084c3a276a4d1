import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { packagePath } from "../../src/common/package.js";
import { signRelease, type Manifest } from "../../src/updates/release.js";
import { outputOf, runProgram } from "./cli.js";
import type { Cluster } from "./cluster.js";

export interface Release {
  manifest: Manifest;
  content: Buffer;
}

/** Someone with a signing key, which the first `build` makes. */
export class Publisher {
  readonly keyFile: string;
  readonly publicKeyFile: string;

  constructor(readonly folder: string) {
    this.keyFile = join(folder, "secret", "release.key");
    this.publicKeyFile = join(folder, "release-keys.pem");
  }

  /** With the script of `npm run release`. */
  async build(version: string): Promise<Release & { path: string }> {
    const flags = ["--key", this.keyFile, "--new-key", "--version", version, "--out", this.folder];
    const run = runProgram(process.execPath, [packagePath("scripts/release.js"), ...flags]);
    const path = (await outputOf(run)).trim();
    const manifest = JSON.parse(await readFile(`${path}.sig`, "utf8"));
    return { path, manifest, content: await readFile(path) };
  }

  /** A stand-in that tells its version, and given any other arguments runs `code`. */
  async stub(version: string, code: string): Promise<Release> {
    const script = `if (process.argv.includes("--version")) console.log("${version}"); else { ${code} }`;
    return this.sign(version, script);
  }

  async sign(version: string, code: string): Promise<Release> {
    const content = Buffer.from(code);
    const key = createPrivateKey(await readFile(this.keyFile));
    return { manifest: signRelease(version, content, key), content };
  }
}

export function addRelease(api: Cluster["api"], { manifest, content }: Release) {
  const signature = Buffer.from(JSON.stringify(manifest)).toString("base64");
  return api.request("POST", "/v1/releases", {
    body: { signature, content: content.toString("base64") },
  });
}

/** A web server for releases, which checks nothing. */
export async function startMirror() {
  const files = new Map<string, (response: ServerResponse) => void>();
  const requests: string[] = [];
  const server = createServer(({ url = "" }, response) => {
    requests.push(url);
    (files.get(url) ?? (() => response.writeHead(404).end()))(response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/files`,
    requests,
    /** `send` takes over the sending of the content. */
    offer(
      version: string,
      { manifest, content }: Release,
      send?: (response: ServerResponse) => void,
    ) {
      files.set(`/files/postern-${version}.mjs.sig`, (response) =>
        response.end(JSON.stringify(manifest)),
      );
      files.set(`/files/postern-${version}.mjs`, send ?? ((response) => response.end(content)));
    },
    stop: () => server.close().closeAllConnections(),
  };
}

export type Mirror = Awaited<ReturnType<typeof startMirror>>;

/** Promises the whole file, and drops the connection halfway. */
export function cutOff({ content }: Release) {
  return (response: ServerResponse) => {
    response.setHeader("content-length", content.length);
    response.write(content.subarray(0, content.length >> 1), () => response.destroy());
  };
}

export function tampered({ manifest, content }: Release): Release {
  return { manifest, content: Buffer.concat([Buffer.from("//"), content.subarray(2)]) };
}
