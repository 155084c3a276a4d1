import { parseDuration } from "../../common/duration.js";
import { PosternError, toPosternError } from "../../common/errors.js";
import { Fields, Name } from "../../contract/schema.js";
import { MAX_SHELL_FRAME_BYTES } from "../../contract/shell.js";
import { runShell } from "../../repl/shell.js";
import type { Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import type { App } from "../route.js";
import { webSocketRoute } from "../web-socket.js";
import { storedHistory } from "./shell/history.js";
import { keepAlive } from "./shell/keep-alive.js";
import { shellIdentity } from "./shell/second-factor.js";
import { BrowserTerminal } from "./shell/terminal.js";

export function shellRoutes(app: App, context: ApiContext): void {
  webSocketRoute(
    app,
    {
      path: "/v1/webapi/sites/:site/databases/term",
      summary: "The SQL shell, as a WebSocket",
      params: Fields({ site: Name }),
      maxFrameBytes: MAX_SHELL_FRAME_BYTES,
    },
    ({ socket, caller, params, ended }) => {
      const network = context.registry.setting("cluster_networking_config").spec;
      keepAlive(socket, parseDuration(network.keep_alive_interval), network.keep_alive_count_max);
      const terminal = new BrowserTerminal(socket, ended);
      serve(context, caller, params.site, terminal).then(
        () => terminal.close(),
        (cause: unknown) => {
          const error = toPosternError(cause);
          if (error.code === "internal") context.logger.error({ err: cause }, "a shell failed");
          terminal.close(error);
        },
      );
    },
  );
}

async function serve(
  context: ApiContext,
  caller: Caller,
  site: string,
  terminal: BrowserTerminal,
): Promise<void> {
  const { registry, store, proxy, clusterName } = context;
  const { access, peer } = caller;
  const request = await terminal.request;
  if (site !== "-current-" && site !== clusterName) {
    throw new PosternError("not_found", "there is no such cluster here", "Use -current-.");
  }
  const { user } = access.identity;
  const service = request.db_resource_id;
  const dbUser = request.db_user || user;
  const dbRoles = request.db_roles?.length ? request.db_roles : undefined;
  const identity = await shellIdentity(context, caller, terminal, { service, dbUser, dbRoles });
  const dbName = request.db_name || dbUser;

  await runShell({
    input: terminal.input,
    output: terminal.output,
    signal: terminal.ended,
    // Policy, provisioning and audit are the proxy's, exactly as for psql.
    connect: () => proxy.connectInProcess(identity, peer),
    session: { service, dbUser, dbName, user, dbRoles, roles: access.roleNames },
    history: storedHistory(store, registry.get("user", user)),
    maxQueryChars: registry.setting("ui_config").spec.repl_max_query_chars,
  });
}
