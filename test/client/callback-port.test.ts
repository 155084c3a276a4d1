import { afterEach, expect, test, vi } from "vitest";
import { throughBrowser } from "../../src/client/browser-login.js";
import type { Address } from "../../src/common/address.js";

afterEach(() => vi.restoreAllMocks());

/** Stands in for another user's browser: the login takes itself for someone else's. */
const becomeSomeoneElse = () => vi.spyOn(process, "geteuid").mockReturnValue(process.geteuid() + 1);

async function waitingLogin(bind?: Address) {
  let show;
  const shown = new Promise<string>((resolve) => (show = resolve));
  const result = throughBrowser({
    bind,
    start: async () => ({ url: "http://127.0.0.1:1/", secret: "secret" }),
    show,
    redeem: async ({ code }) => code,
    describe: () => ["Done", ""],
  });
  const link = await shown;
  const statusOf = async (path: string) =>
    (await fetch(new URL(path, link), { redirect: "manual" })).status;
  return { result, statusOf };
}

test.runIf(process.platform === "linux")("the port serves its owner alone", async () => {
  const { result, statusOf } = await waitingLogin();
  const other = becomeSomeoneElse();
  expect([await statusOf(""), await statusOf("/callback?code=theirs")]).toEqual([403, 403]);
  other.mockRestore();
  expect([await statusOf(""), await statusOf("/callback?code=mine")]).toEqual([302, 200]);
  expect(await result).toBe("mine");
});

test("with --bind-addr, it serves whoever reaches it", async () => {
  const { result, statusOf } = await waitingLogin({ host: "127.0.0.1", port: 0 });
  becomeSomeoneElse();
  await statusOf("/callback?code=forwarded");
  expect(await result).toBe("forwarded");
});
