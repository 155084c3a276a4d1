import type { ApiClient } from "../../client/api-client.js";
import type { Command } from "../lib/command.js";
import { connectApi, connectAsPerson } from "../lib/connect.js";
import { note, print } from "../lib/output.js";
import { changeHeld, SAMPLE_ID } from "./common.js";
import { addRequestCreate } from "./create.js";
import { addList, addShow } from "./list.js";
import { addResolutions, addReview } from "./review.js";

export function addRequestsCommands(program: Command): void {
  const request = program
    .command("request")
    .description("ask for roles for a limited time, or review a request")
    .onlyConnectionFlags("identity", "proxy");
  addRequestCreate(request);
  addList(request, connectAsPerson);
  addShow(request, "show", connectAsPerson);
  addReview(request);
  addDrop(request);

  const requests = program
    .command("requests")
    .description("decide access requests as an administrator")
    .helpGroup("Administration:");
  addList(requests, connectApi);
  addShow(requests, "get", connectApi);
  addReview(requests);
  addResolutions(requests);
  addRemove(requests);
}

function addDrop(request: Command): void {
  request
    .command("drop")
    .description("withdraw your requests, which ends their sessions")
    .argument("[ids...]", "by default, all that your login holds")
    .examples("postern request drop")
    .action(async (ids: string[], _: unknown, command: Command) => {
      const api = await connectAsPerson(command);
      const chosen = ids.length > 0 ? ids : (await api.call("GET /v1/whoami")).access_requests;
      if (chosen.length === 0)
        note("Your login holds no request. To withdraw a pending one, give its ID.");
      await withdraw(api, chosen);
      await changeHeld(command, (held) => [...held]);
    });
}

function addRemove(requests: Command): void {
  requests
    .command("rm <ids...>")
    .description("remove requests, which ends their sessions")
    .option("-f, --force", "changes nothing: an approved request is removed without it")
    .examples(`postern requests rm ${SAMPLE_ID}`)
    .apiAction(withdraw);
}

function withdraw(api: ApiClient, ids: readonly string[]): Promise<void> {
  const each = ids.map((id) => ({ id }));
  return api.callEach("DELETE /v1/requests/:id", each, ({ id }) =>
    print(`Request ${id} has been withdrawn.`),
  );
}
