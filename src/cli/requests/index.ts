import type { Command } from "../lib/command.js";
import { connectApi, connectAsPerson } from "../lib/connect.js";
import { addRequestCreate } from "./create.js";
import { addDrop, addRemove } from "./drop.js";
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
