import type { Command } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { deleteEach } from "../../client/mfa.js";
import type { WhoAmI } from "../../contract/login.js";
import { connectApi, connectAsPerson } from "../connect.js";
import { examples } from "../flags.js";
import { note, print } from "../output.js";
import { changeHeld, pathOf, SAMPLE_ID } from "./common.js";

export function addDrop(request: Command): void {
  request
    .command("drop")
    .description("withdraw your requests, which ends their sessions")
    .argument("[ids...]", "by default, all that your login holds")
    .addHelpText("after", examples("postern request drop"))
    .action(async (ids: string[], _: unknown, command: Command) => {
      const api = await connectAsPerson(command);
      const chosen =
        ids.length > 0 ? ids : (await api.request<WhoAmI>("GET", "/v1/whoami")).access_requests;
      if (chosen.length === 0)
        note("Your login holds no request. To withdraw a pending one, give its ID.");
      await withdraw(api, chosen);
      await changeHeld(command, (held) => [...held]);
    });
}

export function addRemove(requests: Command): void {
  requests
    .command("rm <ids...>")
    .description("remove requests, which ends their sessions")
    .option("-f, --force", "changes nothing: an approved request is removed without it")
    .addHelpText("after", examples(`postern requests rm ${SAMPLE_ID}`))
    .action(async (ids: string[], _: unknown, command: Command) =>
      withdraw(await connectApi(command), ids),
    );
}

function withdraw(api: ApiClient, ids: readonly string[]): Promise<void> {
  return deleteEach(api, ids, pathOf, (id) => print(`Request ${id} has been withdrawn.`));
}
